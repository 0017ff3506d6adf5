// One plot in the page: its title, its canvas, the figure that covers the canvas at rest, and its legend.
import { paint } from "./canvas.js"
import { addGestures } from "./gestures.js"

const GRACE = 400 // milliseconds for which a plot may lag before it is greyed, so that a drag does not flicker
const QUEUE = 3 // frames
const REST = 500 // milliseconds for which nothing must have happened before the figure is asked for

export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className })
  made.append(...children)
  return made
}

export function smallButton(text, title, onclick) {
  return Object.assign(element("button", "ulamlab-small", text), { title, onclick })
}

export class Plot {
  constructor(name, model, { link, figures, listen, signal, onFrame, onWiden }) {
    Object.assign(this, { name, model, link, figures, onFrame })
    this.title = element("div", "ulamlab-title")
    this.title.onpointerenter = () => (this.title.title = this.title.textContent)
    this.canvas = element("canvas", "ulamlab-canvas")
    this.band = Object.assign(element("div", "ulamlab-box"), { hidden: true })
    this.stage = element("div", "ulamlab-screen", this.canvas, this.band)
    this.legend = element("div", "ulamlab-legend")
    this.back = smallButton("⟲", "Undo the zoom, as a double click does", () => this.send({ window: null }))
    this.widen = smallButton("⤢", "Give this plot the whole width, or take that back", onWiden)
    const head = element("div", "ulamlab-head", this.title, this.back, this.widen)
    this.element = element("div", "ulamlab-plot tex2jax_ignore mathjax_ignore", head, this.stage, this.legend)
    this.element.dataset.plot = name
    this.size = [0, 0]
    this.queue = []
    this.embedded = new Map() // each figure's element, and how to take it down
    this.paintedAt = this.trueAt = performance.now()
    const sizes = new ResizeObserver(([{ contentRect }]) => {
      this.size = [contentRect.width, contentRect.height].map(Math.floor)
      this.paintSoon()
    })
    sizes.observe(this.stage)
    signal.addEventListener("abort", () => {
      sizes.disconnect()
      this.dropFigure()
      this.clearAway()
    })
    listen(model, "change:frame", () => {
      this.trueAt = performance.now()
      this.paintSoon()
    })
    listen(model, "change:draws_box", () => this.stage.classList.toggle("ulamlab-draws", model.get("draws_box")))
    addGestures(this, signal)
    this.paint(model.get("frame"))
  }

  send(event, alters = true) {
    this.link.send({ plot: this.name, ...event }, alters)
  }

  // The network hands frames over in bursts. A few wait their turn, and older ones are dropped.
  paintSoon() {
    this.queue = [...this.queue.slice(1 - QUEUE), this.model.get("frame")]
    this.request ??= requestAnimationFrame(() => this.paintNext())
  }

  paintNext() {
    const frame = this.queue.shift()
    this.request = this.queue.length ? requestAnimationFrame(() => this.paintNext()) : null
    this.paint(frame)
  }

  paint(frame) {
    this.frame = frame
    this.dropFigure()
    this.paintedAt = performance.now()
    this.element.classList.toggle("ulamlab-empty", !frame)
    this.back.toggleAttribute("hidden", !frame?.zoomed)
    if (frame) {
      if (this.title.textContent !== frame.title) this.title.textContent = frame.title
      this.writeLegend(frame.legend)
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

  // Greys it if it is not of the controls' values. Returns whether it is so.
  judge(now, truth, untrue) {
    if (!truth.behind.includes(this.name)) this.trueAt = now
    const stale = truth.wrong.includes(this.name) || now - this.trueAt > GRACE ||
      (untrue && now - this.paintedAt > GRACE)
    this.element.classList.toggle("ulamlab-stale", stale)
    return stale
  }

  // With the hand away: tell the kernel of a new size, or else get the figure.
  rest(now) {
    if (!this.box || now - this.paintedAt < REST / 2) return
    this.clearAway()
    const size = [this.box.w, this.box.h].map((side) => Math.max(side, 10))
    if (size.some((side, n) => Math.abs(side - (this.told ?? this.frame.pixels)[n]) > 0.08 * side)) {
      this.told = size
      this.send({ pixels: size }, false)
    } else if (this.frame.final && !this.holder && now - this.paintedAt > REST) {
      if (this.figure?.number === this.frame.number) this.showFigure()
      else this.figures.ask(this)
    }
  }

  takeFigure(number, item) {
    this.figure = { number, item }
  }

  async showFigure() {
    const holder = (this.holder = element("div", "ulamlab-figure"))
    if (!this.figure.item) return
    this.canvas.after(holder)
    this.embedded.set(holder, await this.figures.embed(this.figure.item, holder, this.box))
    if (this.holder === holder) this.stage.classList.add("ulamlab-at-rest")
  }

  // It is only hidden here. Taking it down is slow, and waits for `clearAway`.
  dropFigure() {
    if (!this.holder) return
    this.stage.classList.remove("ulamlab-at-rest")
    this.holder.hidden = true
    this.holder = null
  }

  clearAway() {
    for (const [holder, remove] of this.embedded) {
      if (holder === this.holder) continue
      remove()
      holder.remove()
      this.embedded.delete(holder)
    }
  }
}
