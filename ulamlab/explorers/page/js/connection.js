// The browser's end of the connection. Messages are numbered, so it knows which the kernel has not acknowledged.

// Each message makes JupyterLab redraw its busy sign and the tab's icon twice, which takes as long as a picture does.
// So a drag's positions are sent in batches, which the kernel replays with their original timing.
const BATCH_INTERVAL = 100 // milliseconds between two messages of a drag
const MAX_IN_FLIGHT = 2 // messages. More would queue up before a busy kernel.
const TIMEOUT = 700 // milliseconds, after which an unacknowledged message is overdue
const BUSY =
  "The kernel has not answered. If a cell is running, the pictures will follow when it ends or is interrupted. " +
  "If none is and this stays, run this explorer's cell again."
const GONE = "The kernel of this explorer has gone, so the pictures cannot follow. Run its cell again."
const DISCONNECTED =
  "The widgets have lost their kernel, as they do when a notebook's tab is closed and opened again. Reload the page."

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
    return {
      pending: this.unacknowledged.length > 0,
      changeOverdue: overdue.some(({ changesPictures }) => changesPictures),
      // A kernel that is held up by the user's function says so itself.
      reason: (overdue.length && (gone || !this.model.get("status").explained)) || lagging
        ? (gone ? GONE : this.broken ? DISCONNECTED : BUSY)
        : "",
    }
  }
}
