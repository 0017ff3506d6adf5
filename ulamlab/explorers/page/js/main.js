// An explorer's part of the page. It lays out the plots, and greys those that do not show the controls' values.
import { showUserFigures } from "./user_figures.js"
import { Figures } from "./figure.js"
import { forwardControlEvents } from "./control_events.js"
import { Connection } from "./connection.js"
import { element, Plot } from "./plot.js"
import { saveSnapshot } from "./snapshot.js"

const POLL_INTERVAL = 100 // milliseconds between two checks for stale plots
const SNAPSHOT_DELAY = 1000 // milliseconds from the last frame to the saved notebook's snapshot

// A column with a share of the width. If it has several plots, a menu before the title chooses one.
function place(share, plots) {
  const menu = element("select", "ulamlab-chooser", ...plots.map(({ name }) => new Option(name)))
  function show() {
    for (const [n, plot] of plots.entries()) plot.element.hidden = n !== menu.selectedIndex
    if (plots.length > 1) plots[menu.selectedIndex].title.before(menu)
  }
  menu.title = "The plot to show here"
  menu.onchange = () => {
    show()
    menu.focus()
  }
  show()
  const made = element("div", "ulamlab-place", ...plots.map((plot) => plot.element))
  made.style.flex = `${share} 1 ${7 * share}px`
  return made
}

async function start(model, el, signal) {
  const { connection: connectionId, places, optional } = model.get("parts")
  const getModel = (id) => model.widget_manager.get_model(id)
  const listen = (other, event, action) => {
    other.on(event, action)
    signal.addEventListener("abort", () => other.off(event, action))
  }
  let [root, lastActivity, snapshotDue, held] = [null, 0, Infinity, false]
  const connection = new Connection(await getModel(connectionId), () => (lastActivity = performance.now()))
  const figures = new Figures(connection, listen)
  const note = element("div", "ulamlab-line")
  const plots = []

  // A plot for which the user's function returns no view takes no room.
  function showPlaces() {
    for (const { element, frame, name } of plots) {
      if (optional.includes(name)) element.parentNode.hidden = !frame
    }
  }

  function onFrame(plot) {
    lastActivity = performance.now()
    snapshotDue = lastActivity + SNAPSHOT_DELAY
    showPlaces()
    el.dispatchEvent(new CustomEvent("ulamlab-frame", { bubbles: true, detail: plot }))
  }

  for (const [share, members] of places) {
    const onWiden = () => el.classList.toggle("ulamlab-widened", made.classList.toggle("ulamlab-wide"))
    const shared = { connection, figures, listen, signal, onFrame, onWiden }
    const own = await Promise.all(members.map(async ([name, id]) => new Plot(name, await getModel(id), shared)))
    const made = place(share, own)
    el.append(made)
    plots.push(...own)
    showPlaces()
  }

  const drawings = el.appendChild(element("div", "ulamlab-drawings"))
  showUserFigures(connection.model, figures, drawings, listen, () => (snapshotDue = performance.now() + SNAPSHOT_DELAY))

  function attach() {
    root = el.closest(".ulamlab")
    forwardControlEvents(root, connection, getModel, signal)
    root.addEventListener("pointerdown", () => (held = true), { capture: true, signal })
    root.addEventListener("pointermove", ({ buttons }) => (held = buttons > 0), { capture: true, signal })
    for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (held = false), { signal })
    root.querySelector(".ulamlab-status").append(note)
    // Run All leaves the notebook at its last cell. This goes back to the first explorer.
    if (root === el.closest(".jp-Notebook")?.querySelector(".ulamlab")) root.scrollIntoView({ block: "nearest" })
  }

  function poll() {
    if (!root && !(el.isConnected && el.closest(".ulamlab")?.querySelector(".ulamlab-status"))) return
    if (!root) attach()
    const now = performance.now()
    const { pending, changeOverdue, reason, kind } = connection.delays(now)
    connection.paceFrames(plots[0].frame?.number ?? 0, now)
    const stale = plots.map((plot) => plot.updateStale(now, connection.model.get("status"), changeOverdue))
    drawings.classList.toggle("ulamlab-stale", stale[0] && !drawings.hidden)
    if (note.textContent !== reason) {
      Object.assign(note, { textContent: reason, className: reason && `ulamlab-line ulamlab-${kind}` })
    }
    note.parentNode?.classList.toggle("ulamlab-silent", Boolean(reason))
    if (held || pending || now - lastActivity < 3 * POLL_INTERVAL) return
    for (const [n, plot] of plots.entries()) if (!stale[n]) plot.whenIdle(now)
    if (now > snapshotDue && el.offsetWidth) {
      snapshotDue = Infinity
      saveSnapshot(model.widget_manager, connectionId, el)
    }
  }

  const timer = setInterval(poll, POLL_INTERVAL)
  signal.addEventListener("abort", () => clearInterval(timer))
  if (signal.aborted) clearInterval(timer)
  else poll()
}

export default {
  render({ model, el }) {
    el.classList.add("ulamlab-plots") // A class from the kernel would be lost if this model is slow to start.
    const ending = new AbortController()
    start(model, el, ending.signal)
    return () => ending.abort()
  },
}
