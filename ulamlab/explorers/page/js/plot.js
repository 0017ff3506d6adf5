// One plot in the page: its title, its canvas, the figure that covers the canvas when idle, and its legend.
import { paint } from "./canvas.js"
import { addGestures } from "./gestures.js"

const GRACE = 400 // milliseconds for which a plot may lag before it is greyed, so that a drag does not flicker
const MAX_QUEUED_FRAMES = 3
const IDLE_DELAY = 500 // milliseconds for which nothing must have happened before the figure is asked for
// The first figure makes the kernel import HoloViews, which would hold up a drag. So it waits longer, or for a hover.
const FIRST_FIGURE_DELAY = 4000

export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className })
  made.append(...children)
  return made
}

function smallButton(text, title, onclick) {
  return Object.assign(element("button", "ulamlab-small", text), { title, onclick })
}

export class Plot {
  constructor(name, model, { connection, figures, listen, signal, onFrame, onWiden }) {
    Object.assign(this, { name, model, connection, figures, onFrame })
    this.title = element("div", "ulamlab-title")
    this.title.onpointerenter = () => (this.title.title = this.title.textContent)
    this.canvas = element("canvas", "ulamlab-canvas")
    this.selection = Object.assign(element("div", "ulamlab-box"), { hidden: true })
    this.stage = element("div", "ulamlab-screen", this.canvas, this.selection)
    this.legend = element("div", "ulamlab-legend")
    this.back = smallButton("⟲", "Undo the zoom, as a double click does", () => this.send({ window: null }))
    this.widen = smallButton("⤢", "Give this plot the whole width, or take that back", onWiden)
    const head = element("div", "ulamlab-head", this.title, this.back, this.widen)
    this.element = element("div", "ulamlab-plot tex2jax_ignore mathjax_ignore", head, this.stage, this.legend)
    this.element.dataset.plot = name
    this.size = [0, 0]
    this.queue = []
    this.embedded = new Map() // each figure's element, and the function that removes it
    this.paintedAt = this.currentAt = performance.now()
    const sizes = new ResizeObserver(([{ contentRect }]) => {
      this.size = [contentRect.width, contentRect.height].map(Math.floor)
      this.paintSoon()
    })
    sizes.observe(this.stage)
    signal.addEventListener("abort", () => {
      sizes.disconnect()
      this.hideFigure()
      this.removeHiddenFigures()
    })
    listen(model, "change:frame", () => {
      this.currentAt = performance.now()
      this.paintSoon()
    })
    listen(model, "change:draws_box", () => this.stage.classList.toggle("ulamlab-draws", model.get("draws_box")))
    addGestures(this, signal)
    this.paint(model.get("frame"))
  }

  send(event, changesPictures = true) {
    this.connection.send({ plot: this.name, ...event }, changesPictures)
  }

  // The network hands frames over in bursts. A few wait their turn, and older ones are dropped.
  paintSoon() {
    this.queue = [...this.queue.slice(1 - MAX_QUEUED_FRAMES), this.model.get("frame")]
    this.request ??= requestAnimationFrame(() => this.paintNext())
  }

  paintNext() {
    const frame = this.queue.shift()
    this.request = this.queue.length ? requestAnimationFrame(() => this.paintNext()) : null
    this.paint(frame)
  }

  paint(frame) {
    this.frame = frame
    this.hideFigure()
    this.paintedAt = performance.now()
    this.element.classList.toggle("ulamlab-empty", !frame)
    this.back.toggleAttribute("hidden", !frame?.zoomed)
    if (frame) {
      if (this.title.textContent !== frame.title) this.title.textContent = frame.title
      this.writeLegend(frame.legend)
      this.legend.classList.toggle("ulamlab-inside", frame.legend_inside)
    }
    this.box = frame && this.size.every((side) => side > 0) ? paint(this.canvas, frame, this.size) : null
    this.onFrame(this)
  }

  writeLegend(entries) {
    if (JSON.stringify(entries) === this.entries) return
    this.entries = JSON.stringify(entries)
    this.legend.replaceChildren(...entries.map(([text, color, line]) => {
      const key = element("i", "")
      key.style.borderTop = `${line} ${color}`
      return element("span", "", key, ` ${text}`)
    }))
  }

  // Greys the plot if it does not show the controls' values, and returns whether it is greyed.
  updateStale(now, status, changeOverdue) {
    if (!status.stale.includes(this.name)) this.currentAt = now
    const stale = status.stuck.includes(this.name) || now - this.currentAt > GRACE ||
      (changeOverdue && now - this.paintedAt > GRACE)
    this.element.classList.toggle("ulamlab-stale", stale)
    return stale
  }

  // Reports a new size to the kernel, or else fetches and shows the HoloViews figure.
  whenIdle(now) {
    if (!this.box || now - this.paintedAt < IDLE_DELAY / 2) return
    this.removeHiddenFigures()
    const size = [this.box.w, this.box.h].map((side) => Math.max(side, 10))
    if (size.some((side, n) => Math.abs(side - (this.reportedSize ?? this.frame.pixels)[n]) > 0.08 * side)) {
      this.reportedSize = size
      this.send({ pixels: size }, false)
    } else if (this.frame.final && !this.holder && now - this.paintedAt > IDLE_DELAY) {
      if (this.figure?.number === this.frame.number) this.showFigure()
      else if (this.figures.Bokeh || this.stage.matches(":hover") || now - this.paintedAt > FIRST_FIGURE_DELAY) {
        this.figures.request(this)
      }
    }
  }

  storeFigure(number, item) {
    this.figure = { number, item }
  }

  async showFigure() {
    const holder = (this.holder = element("div", "ulamlab-figure"))
    if (!this.figure.item) return
    this.canvas.after(holder)
    this.embedded.set(holder, await this.figures.embed(this.figure.item, holder, this.box))
    if (this.holder === holder) this.stage.classList.add("ulamlab-at-rest")
  }

  // It is only hidden here. Removing it is slow, and waits for `removeHiddenFigures`.
  hideFigure() {
    if (!this.holder) return
    this.stage.classList.remove("ulamlab-at-rest")
    this.holder.hidden = true
    this.holder = null
  }

  removeHiddenFigures() {
    for (const [holder, remove] of this.embedded) {
      if (holder === this.holder) continue
      remove()
      holder.remove()
      this.embedded.delete(holder)
    }
  }
}
