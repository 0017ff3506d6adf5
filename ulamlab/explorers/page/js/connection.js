// The page's end of the line to the kernel. It numbers what it sends, so it knows what the kernel has not yet heard.

// Each message makes JupyterLab redraw its busy sign and the tab's icon twice, which takes as long as a picture does.
// So a drag's positions go a few at a time, and the kernel takes them at the pace at which they came.
const BATCH = 100 // milliseconds between two messages of a drag
const IN_FLIGHT = 2 // messages. More would queue up before a busy kernel.
const PATIENCE = 700 // milliseconds, after which a kernel that has not heard is taken to be silent
const BUSY =
  "The kernel has not answered. If a cell is running, the pictures will follow when it ends or is interrupted. " +
  "If none is and this stays, run this explorer's cell again."
const GONE = "The kernel of this explorer has gone, so the pictures cannot follow. Run its cell again."
const CUT =
  "The widgets have lost their kernel, as they do when a notebook's tab is closed and opened again. Reload the page."

export class Link {
  constructor(model, onChange) {
    this.model = model
    this.onChange = onChange
    this.page = Math.random().toString(36).slice(2)
    this.number = 0
    this.inFlight = 0
    this.trail = [] // the positions that have not been sent, each with its time
    this.sentAt = -Infinity
    this.unheard = []
  }

  // A position of the slider that the hand holds.
  move(slider, position) {
    const now = performance.now()
    this.trail = [...this.trail.filter(({ at }) => now - at < BATCH), { slider, position, at: now }]
    this.flushIfDue()
  }

  flushIfDue() {
    const wait = this.sentAt + BATCH - performance.now()
    clearTimeout(this.timer)
    if (wait > 0) this.timer = setTimeout(() => this.flushIfDue(), wait)
    else if (this.inFlight < IN_FLIGHT) this.flush()
  }

  flush() {
    if (!this.trail.length) return
    this.sentAt = performance.now()
    this.post({ trail: this.trail.splice(0) }, true)
  }

  // Anything else, in its place after the moves. `alters` says whether it may make the pictures untrue.
  send(content, alters = true) {
    this.flush()
    this.post(content, alters)
  }

  post(content, alters) {
    const number = ++this.number
    const status = (message) => {
      if (message.content.execution_state !== "idle") return
      this.inFlight = Math.min(this.inFlight, this.number - number) // which also forgets any that were lost
      this.flushIfDue()
    }
    this.unheard.push({ number, alters, at: performance.now() })
    this.inFlight++
    this.ask({ ...content, number }, { iopub: { status } })
    this.onChange()
  }

  // A request that changes no setting.
  ask(content, callbacks) {
    try {
      this.model.send({ ...content, page: this.page }, callbacks)
      this.broken = false
    } catch {
      this.broken = true
    }
  }

  // Whether the kernel owes an answer for longer than it should, and whether that makes the pictures untrue.
  silence(now) {
    const heard = this.model.get("truth").heard[this.page] ?? 0
    this.unheard = this.unheard.filter(({ number }) => number > heard)
    const overdue = this.unheard.filter(({ at }) => now - at > PATIENCE)
    const gone = this.model.comm_live === false
    const lagging = gone && this.model.get("truth").behind.length > 0
    return {
      owed: this.unheard.length > 0,
      untrue: overdue.some(({ alters }) => alters),
      // A kernel that is held up by the user's function says so itself.
      reason: (overdue.length && (gone || !this.model.get("truth").explained)) || lagging
        ? (gone ? GONE : this.broken ? CUT : BUSY)
        : "",
    }
  }
}
