// Forwards slider drags to the kernel at once. ipywidgets would wait for the kernel's answer to each position.

const SLIDER = "ulamlab-slider-"

// The text for a slider's box at a position of its handles. The kernel sends its own text when the drag ends.
function readout(slider, position) {
  const rounded = (value) => String(Number(value.toPrecision(12)))
  if (slider.get("_options_labels")) return slider.get("_options_labels")[Math.round(position[0])]
  if (slider.get("base")) return String(Math.round(slider.get("base") ** position[0]))
  return position.map(rounded).join(" – ")
}

// ipywidgets keeps its noUiSlider on this element. Should that change, the pictures change only when a drag ends.
function parts(box) {
  return { handles: box?.querySelector(".noUi-target")?.noUiSlider, input: box?.querySelector("input") }
}

export function forwardControlEvents(root, connection, getModel, signal) {
  const known = new WeakSet()

  function listenToSlider(box) {
    const { handles, input } = parts(box)
    if (!handles || known.has(handles)) return
    known.add(handles)
    const id = [...box.classList].find((name) => name.startsWith(SLIDER)).slice(SLIDER.length)
    let slider
    getModel(id).then((model) => (slider = model))
    handles.on("slide", (values) => {
      const position = values.map(Number)
      connection.move(id, position)
      if (slider) input.value = readout(slider, position)
    })
    handles.on("change", () => connection.send({ released: true }))
  }

  function before({ target }) {
    connection.flush() // what was moved earlier must arrive before what is done now
    listenToSlider(target.closest(".ulamlab-slider"))
  }

  // Any other control sends its own message. One of ours after it shows whether the kernel has handled that.
  function after({ type, target }) {
    const control = target.closest(type === "click" ? "button" : "select, input")
    if (!control || control.disabled || target.closest(".ulamlab-plots")) return
    setTimeout(() => connection.send({}, !control.closest(".ulamlab-passive")))
  }

  for (const type of ["pointerdown", "mousedown", "keydown"]) {
    root.addEventListener(type, before, { capture: true, signal })
  }
  for (const type of ["click", "change"]) root.addEventListener(type, after, { capture: true, signal })
}
