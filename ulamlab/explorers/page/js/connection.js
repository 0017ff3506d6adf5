// The browser's end of the connection. Messages are numbered, so it knows which the kernel has not acknowledged.

// Each message makes JupyterLab redraw its busy sign and the tab's icon twice, which takes as long as a picture does.
// So a drag's positions are sent in batches, which the kernel replays with their original timing.
const BATCH_INTERVAL = 100 // milliseconds between two messages of a drag
const MAX_IN_FLIGHT = 2 // messages. More would queue up before a busy kernel.
const TIMEOUT = 700 // milliseconds, after which an unacknowledged message is overdue
const PLAY_REPORT_INTERVAL = 200 // milliseconds between two reports of how far Play has been painted
const BUSY = "Waiting for the kernel, which is busy with a cell or a function. The pictures will follow when that " +
  "ends or is interrupted. If nothing is running, run this explorer's cell again."
const GONE = "The kernel of this explorer has gone, so the pictures cannot follow. Run its cell again."
const DISCONNECTED = "The widgets have lost their kernel. Reload the page if the notebook's tab was closed and " +
  "opened again. If the kernel was shut down, run this cell again."

export class Connection {
  constructor(model, onChange) {
    this.model = model
    this.onChange = onChange
    this.page = Math.random().toString(36).slice(2)
    this.number = 0
    this.inFlight = 0
    this.positions = [] // the positions that have not been sent, each with its time
    this.sentAt = -Infinity
    this.unacknowledged = []
    this.painted = { number: 0, at: 0 }
  }

  // Lets Play send as many frames as this page paints in half a second, so that no more than that follows a pause.
  paceFrames(number, now) {
    const playing = this.model.get("playing")
    if (playing && (number === this.painted.number || now - this.painted.at < PLAY_REPORT_INTERVAL - 20)) return
    const ahead = (500 * (number - this.painted.number)) / (now - this.painted.at)
    if (playing) this.request({ frame_limit: number + Math.min(Math.max(Math.ceil(ahead), 3), 30) })
    this.painted = { number, at: now }
  }

  // Queues a position of the slider that is being dragged.
  move(slider, position) {
    const now = performance.now()
    this.positions = [...this.positions.filter(({ at }) => now - at < BATCH_INTERVAL), { slider, position, at: now }]
    this.flushIfDue()
  }

  flushIfDue() {
    const wait = this.sentAt + BATCH_INTERVAL - performance.now()
    clearTimeout(this.timer)
    if (wait > 0) this.timer = setTimeout(() => this.flushIfDue(), wait)
    else if (this.inFlight < MAX_IN_FLIGHT) this.flush()
  }

  flush() {
    if (!this.positions.length) return
    this.sentAt = performance.now()
    this.post({ positions: this.positions.splice(0) }, true)
  }

  // Sends any other message, after the queued positions.
  send(content, changesPictures = true) {
    this.flush()
    this.post(content, changesPictures)
  }

  post(content, changesPictures) {
    const number = ++this.number
    const status = (message) => {
      if (message.content.execution_state !== "idle") return
      this.inFlight = Math.min(this.inFlight, this.number - number) // which also forgets any that were lost
      this.flushIfDue()
    }
    this.unacknowledged.push({ number, changesPictures, at: performance.now() })
    this.inFlight++
    this.request({ ...content, number }, { iopub: { status } })
    this.onChange()
  }

  // A request that changes no setting.
  request(content, callbacks) {
    try {
      this.model.send({ ...content, page: this.page }, callbacks)
      this.broken = false
    } catch {
      this.broken = true
    }
  }

  // Whether messages are unacknowledged, whether an overdue one changes the pictures, and what to tell the user.
  delays(now) {
    const acknowledged = this.model.get("status").acknowledged[this.page] ?? 0
    this.unacknowledged = this.unacknowledged.filter(({ number }) => number > acknowledged)
    const overdue = this.unacknowledged.filter(({ at }) => now - at > TIMEOUT)
    const gone = this.model.comm_live === false
    const lagging = gone && this.model.get("status").stale.length > 0
    const changeOverdue = overdue.some(({ changesPictures }) => changesPictures)
    let [reason, kind] = ["", "error"]
    if (gone && (overdue.length || lagging)) reason = GONE
    else if (this.broken && overdue.length) reason = DISCONNECTED
    // A kernel that is held up by the user's function says so itself.
    else if (changeOverdue && !this.model.get("status").explained) [reason, kind] = [BUSY, "waiting"]
    return { pending: this.unacknowledged.length > 0, changeOverdue, reason, kind }
  }
}
