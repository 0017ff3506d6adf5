// What the mouse does on a plot: click, drag a box, pan, zoom by the wheel, and go back by a double click.

const DRAG_PIXELS = 5 // pixels, from which a press is no click
const DOUBLE_CLICK_DELAY = 300 // milliseconds, within which a second click may come

// Whether a click is the second of a double click.
function repeats(click, earlier) {
  const distance = Math.hypot(click.clientX - earlier?.clientX, click.clientY - earlier?.clientY)
  return distance < DRAG_PIXELS && click.timeStamp - earlier.timeStamp < 2 * DOUBLE_CLICK_DELAY
}

export function addGestures(plot, signal) {
  const { stage, selection } = plot
  const on = (type, action) => stage.addEventListener(type, action, { signal, capture: true, passive: false })
  let [press, lastClick, clickTimer, wheelTimer, wheel] = []

  function shares({ clientX, clientY }) {
    const [{ left, top }, box] = [stage.getBoundingClientRect(), plot.box]
    return [(clientX - left - box.x) / box.w, 1 - (clientY - top - box.y) / box.h]
  }

  function value(share, axis) {
    const [low, high] = plot.frame.limits[axis]
    return plot.frame.log.includes("xy"[axis]) ? low * (high / low) ** share : low + (high - low) * share
  }

  const clamped = (point) => point.map((share) => Math.min(Math.max(share, 0), 1))
  const inside = (point) => point.every((share) => share >= 0 && share <= 1)
  const between = (a, b) =>
    [0, 1].map((axis) => [a[axis], b[axis]].map((share) => value(share, axis)).sort((p, q) => p - q))

  on("pointerdown", (event) => {
    if (event.button || !plot.box || !inside(shares(event))) return
    press = { from: shares(event), pans: event.shiftKey && plot.frame.zoomed }
    stage.setPointerCapture(event.pointerId)
  })

  on("pointermove", (event) => {
    if (!press) return
    const [box, [x0, y0], [x1, y1]] = [plot.box, press.from, clamped(shares(event))]
    const [width, height] = [Math.abs(x1 - x0) * box.w, Math.abs(y1 - y0) * box.h]
    press.dragged ||= width + height > DRAG_PIXELS
    press.hasArea = Math.min(width, height) > 2
    selection.hidden = !press.dragged || press.pans
    const [left, top] = [box.x + Math.min(x0, x1) * box.w, box.y + (1 - Math.max(y0, y1)) * box.h]
    selection.style.cssText = `left: ${left}px; top: ${top}px; width: ${width}px; height: ${height}px`
  })

  on("pointerup", (event) => {
    if (!press) return
    const [{ from, dragged, hasArea, pans }, to] = [press, shares(event)]
    press = null
    selection.hidden = true
    if (pans && dragged) {
      const shift = from.map((share, axis) => share - to[axis])
      plot.send({ window: between(shift, shift.map((share) => share + 1)) })
    } else if (dragged) {
      if (hasArea) plot.send({ [plot.model.get("draws_box") ? "box" : "window"]: between(from, clamped(to)) })
    } else if (!plot.frame.zoomed) {
      if (!repeats(event, lastClick)) plot.send({ click: from.map(value) })
      lastClick = event
    } else if (clickTimer) {
      clickTimer = clearTimeout(clickTimer)
      plot.send({ window: null })
    } else {
      const click = from.map(value)
      clickTimer = setTimeout(() => {
        clickTimer = null
        plot.send({ click })
      }, DOUBLE_CLICK_DELAY)
    }
  })

  on("pointercancel", () => {
    press = null
    selection.hidden = true
  })

  // Only with Ctrl, or by a pinch, since the wheel alone scrolls the notebook.
  on("wheel", (event) => {
    if (!event.ctrlKey || !plot.box || !inside(shares(event))) return
    event.preventDefault()
    wheel = (wheel ?? 1) * Math.exp(Math.min(Math.max(event.deltaY, -100), 100) / 300)
    const centre = shares(event)
    clearTimeout(wheelTimer)
    wheelTimer = setTimeout(() => {
      const ends = [0, 1].map((end) => centre.map((share) => share + (end - share) * wheel))
      if (wheel < 1 || plot.frame.zoomed) plot.send({ window: between(...ends) })
      wheel = null
    }, 80)
  })
}
