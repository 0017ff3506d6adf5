// An explorer's part of the page. It lays out the plots, and greys those that are not of the controls' values.
import { followDrawings } from "./user_figures.js"
import { Figures } from "./figure.js"
import { followHand } from "./control_events.js"
import { Link } from "./connection.js"
import { element, Plot, smallButton } from "./plot.js"
import { keepStill } from "./snapshot.js"

const WATCH = 100 // milliseconds between two looks at whether the plots are true
const STILL = 1000 // and from the last frame to the saved notebook's picture

// A share of the width, in which some plots take turns.
function place(share, plots) {
  const tabs = plots.map((plot) => smallButton(plot.name, "Show this plot here", () => choose(plot)))
  function choose(chosen) {
    for (const [n, plot] of plots.entries()) {
      plot.element.hidden = plot !== chosen
      tabs[n].classList.toggle("ulamlab-chosen", plot === chosen)
    }
  }
  choose(plots[0])
  const bar = plots.length > 1 ? [element("div", "ulamlab-tabs", ...tabs)] : []
  const made = element("div", "ulamlab-place", ...bar, ...plots.map((plot) => plot.element))
  made.style.flex = `${share} 1 ${7 * share}px`
  return made
}

async function start(model, el, signal) {
  const { link: linkId, places, optional } = model.get("parts")
  const getModel = (id) => model.widget_manager.get_model(id)
  const listen = (other, event, action) => {
    other.on(event, action)
    signal.addEventListener("abort", () => other.off(event, action))
  }
  let [root, actedAt, stillDue, held] = [null, 0, Infinity, false]
  const link = new Link(await getModel(linkId), () => (actedAt = performance.now()))
  const figures = new Figures(link, listen)
  const note = element("div", "ulamlab-line ulamlab-error ulamlab-silence")
  const plots = []

  // A further plot that a function of the user's leaves out takes no room.
  function showPlaces() {
    for (const { element, frame, name } of plots) {
      if (optional.includes(name)) element.parentNode.hidden = !frame
    }
  }

  function onFrame(plot) {
    actedAt = performance.now()
    stillDue = actedAt + STILL
    showPlaces()
    el.dispatchEvent(new CustomEvent("ulamlab-frame", { bubbles: true, detail: plot }))
  }

  for (const [share, members] of places) {
    const onWiden = () => el.classList.toggle("ulamlab-widened", made.classList.toggle("ulamlab-wide"))
    const shared = { link, figures, listen, signal, onFrame, onWiden }
    const own = await Promise.all(members.map(async ([name, id]) => new Plot(name, await getModel(id), shared)))
    const made = place(share, own)
    el.append(made)
    plots.push(...own)
    showPlaces()
  }

  const drawings = el.appendChild(element("div", "ulamlab-drawings"))
  followDrawings(link.model, figures, drawings, listen, () => (stillDue = performance.now() + STILL))

  function settleIn() {
    root = el.closest(".ulamlab")
    followHand(root, link, getModel, signal)
    root.addEventListener("pointerdown", () => (held = true), { capture: true, signal })
    root.addEventListener("pointermove", ({ buttons }) => (held = buttons > 0), { capture: true, signal })
    for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (held = false), { signal })
    root.querySelector(".ulamlab-status").append(note)
    // Run All leaves the notebook at its last cell. This goes back to the first explorer.
    if (root === el.closest(".jp-Notebook")?.querySelector(".ulamlab")) root.scrollIntoView({ block: "nearest" })
  }

  function watch() {
    if (!root && !(el.isConnected && el.closest(".ulamlab")?.querySelector(".ulamlab-status"))) return
    if (!root) settleIn()
    const now = performance.now()
    const { owed, untrue, reason } = link.silence(now)
    const stale = plots.map((plot) => plot.judge(now, link.model.get("truth"), untrue))
    drawings.classList.toggle("ulamlab-stale", stale[0] && !drawings.hidden)
    if (note.textContent !== reason) note.textContent = reason
    note.parentNode?.classList.toggle("ulamlab-silent", Boolean(reason))
    if (held || owed || now - actedAt < 3 * WATCH) return
    for (const [n, plot] of plots.entries()) if (!stale[n]) plot.rest(now)
    if (now > stillDue && el.offsetWidth) {
      stillDue = Infinity
      keepStill(model.widget_manager, linkId, el)
    }
  }

  const timer = setInterval(watch, WATCH)
  signal.addEventListener("abort", () => clearInterval(timer))
  if (signal.aborted) clearInterval(timer)
  else watch()
}

export default {
  render({ model, el }) {
    const ending = new AbortController()
    start(model, el, ending.signal)
    return () => ending.abort()
  },
}
