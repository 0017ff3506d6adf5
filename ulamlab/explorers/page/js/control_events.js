// Tells the kernel what the hand does, without waiting for its answers as ipywidgets does.

const SLIDER = "ulamlab-slider-"

// The text for a slider's box at a position of its handles. The kernel's own follows when the hand lets go.
function readout(slider, position) {
  const tidied = (value) => String(Number(value.toPrecision(12)))
  if (slider.get("_options_labels")) return slider.get("_options_labels")[Math.round(position[0])]
  if (slider.get("base")) return String(Math.round(slider.get("base") ** position[0]))
  return position.map(tidied).join(" – ")
}

// ipywidgets keeps its noUiSlider on this element. Should that change, the pictures follow only when the hand lets go.
function parts(box) {
  return { handles: box?.querySelector(".noUi-target")?.noUiSlider, input: box?.querySelector("input") }
}

export function followHand(root, link, getModel, signal) {
  const known = new WeakSet()

  function adopt(box) {
    const { handles, input } = parts(box)
    if (!handles || known.has(handles)) return
    known.add(handles)
    const id = [...box.classList].find((name) => name.startsWith(SLIDER)).slice(SLIDER.length)
    let slider
    getModel(id).then((model) => (slider = model))
    handles.on("slide", (values) => {
      const position = values.map(Number)
      link.move(id, position)
      if (slider) input.value = readout(slider, position)
    })
    handles.on("change", () => link.send({ let_go: true }))
  }

  function before({ target }) {
    link.flush() // what was moved earlier must arrive before what is done now
    adopt(target.closest(".ulamlab-slider"))
  }

  // Any other control sends its own message. One of ours after it shows whether the kernel has heard that.
  function after({ type, target }) {
    const control = target.closest(type === "click" ? "button" : "select, input")
    if (!control || control.disabled || target.closest(".ulamlab-plots")) return
    setTimeout(() => link.send({}, !control.closest(".ulamlab-aside")))
  }

  for (const type of ["pointerdown", "mousedown", "keydown"]) {
    root.addEventListener(type, before, { capture: true, signal })
  }
  for (const type of ["click", "change"]) root.addEventListener(type, after, { capture: true, signal })
}
