// What an explorer needs of the page: Bokeh, to be in view after Run All, and its picture in the saved notebook.

// Bokeh goes into the page itself, so that nothing is fetched. When HoloViews loads it a second time, Panel would
// go into that copy and be looked for in ours. So ours is kept.
function loadBokeh(script) {
    document.head.append(Object.assign(document.createElement("script"), {textContent: script}))
    const own = window.Bokeh
    let current = own
    const keep = other => { current = other?.version == own.version ? own : other }
    Object.defineProperty(window, "Bokeh", {get: () => current, set: keep})
    Object.defineProperty(own, own.version, {get: () => own, set: () => {}})
}

// The plots as they stand on the screen, with their legends.
function still(explorer) {
    const area = explorer.querySelector(".ulamlab-plots").getBoundingClientRect(), scale = devicePixelRatio
    const canvas = Object.assign(document.createElement("canvas"), {width: area.width * scale, height: area.height * scale})
    const pen = canvas.getContext("2d")
    pen.fillStyle = "white"
    pen.fillRect(0, 0, canvas.width, canvas.height)
    pen.setTransform(scale, 0, 0, scale, -area.x * scale, -area.y * scale)
    for (const part of explorer.querySelectorAll(".ulamlab-screen, .ulamlab-legend span")) {
        const {x, y, width, height} = part.getBoundingClientRect(), key = part.querySelector("i")
        pen.globalAlpha = part.closest(".ulamlab-stale") ? 0.3 : 1
        if (width && part.picture) pen.drawImage(part.picture(), x, y, width, height)
        if (!width || !key) continue
        pen.fillStyle = key.style.borderTopColor
        pen.fillRect(x, y + height / 2, 18, 3)
        pen.fillStyle = "#333"
        pen.fillText(part.textContent, x + 18, y + height - 2)
    }
    return area.width ? canvas.toDataURL().split(",")[1] : null
}

// Straight into the notebook, since after a reload the page no longer heeds the kernel's updates of an output.
function keep(model, picture) {
    const id = model.get("still")
    for (const {outputs} of model.widget_manager.context?.model.cells ?? []) {
        for (let n = 0; n < outputs?.length; n++) {
            if (outputs.get(n).metadata.ulamlab != id) continue
            outputs.set(n, {output_type: "display_data", data: {"image/png": picture}, metadata: {ulamlab: id}})
        }
    }
}

// Each move of a slider makes the kernel busy for a millisecond. For that JupyterLab would renew its toolbar and
// the tab's icon twice, which takes as long as the picture does.
function hideBusy({header, content}) {
    if (content.execution_state == "busy") header.msg_type = "ulamlab_busy"
    return true
}

// Only the explorer's own widgets are treated so.
function adopt(widget) {
    const comm = widget.comm?.jsServicesComm, follow = () => widget.get("children")?.forEach(adopt)
    if (!comm || comm.ulamlab) return
    const send = comm.send.bind(comm)
    comm.ulamlab = true
    comm.send = (...message) => {
        const future = send(...message)
        future.registerMessageHook(hideBusy)
        return future
    }
    // A kernel takes no message while a cell runs, except on a subshell.
    if (comm.commsOverSubshells == "disabled") comm.commsOverSubshells = "perCommTarget"
    widget.on("change:children", follow)
    follow()
}

export default {
    render({model, el}) {
        if (!window.Bokeh) loadBokeh(model.get("bokeh"))
        model.widget_manager.get_model(model.get("root")).then(adopt)
        let timer, tries = 100
        const renew = () => {
            clearTimeout(timer)
            timer = setTimeout(() => {
                const picture = el.isConnected && still(el.closest(".ulamlab"))
                if (picture) keep(model, picture)
            }, 1000)
        }
        const waiting = setInterval(() => {
            const explorer = el.closest(".ulamlab"), ready = el.isConnected && explorer?.querySelector(".ulamlab-status")
            if (ready || !tries--) clearInterval(waiting)
            explorer?.addEventListener("ulamlab-frame", renew)
            if (!ready) return
            // Run All leaves the notebook at its last cell. This goes back to the first explorer.
            if (explorer == el.closest(".jp-Notebook")?.querySelector(".ulamlab")) explorer.scrollIntoView({block: "nearest"})
            renew()
        }, 200)
        return () => { clearInterval(waiting); clearTimeout(timer) }
    },
}
