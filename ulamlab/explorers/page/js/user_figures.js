// What a user's function has drawn: matplotlib's figures as images, and HoloViews' as Bokeh's.

// Draws one figure. Resolves to a function that removes it.
async function draw({ png, scale, item }, holder, figures, model) {
  if (png) {
    const image = Object.assign(new Image(), { src: URL.createObjectURL(new Blob([png], { type: "image/png" })) })
    await image.decode()
    image.style.maxWidth = `min(100%, ${image.naturalWidth / scale}px)`
    holder.append(image)
    return () => URL.revokeObjectURL(image.src)
  }
  if (!figures.Bokeh) new Function(model.get("bokeh")).call(figures)
  return (await figures.show(JSON.parse(item), holder)).remove
}

// The old ones stay until the new ones are drawn, and those that come meanwhile are skipped.
export function showUserFigures(model, figures, area, listen, onDrawn) {
  let busy = false
  let shown = []
  let removers = []

  async function renew() {
    if (busy) return
    busy = true
    while (shown !== model.get("user_figures")) {
      shown = model.get("user_figures")
      const old = [...area.children]
      const sheet = Object.assign(document.createElement("div"), { className: "ulamlab-sheet" })
      area.append(sheet)
      const made = await Promise.all(shown.map((one) => {
        const holder = sheet.appendChild(document.createElement("div"))
        return draw(one, holder, figures, model).catch((error) => {
          holder.textContent = `This figure cannot be shown here, but it can be exported. ${error.message}`
        })
      }))
      for (const remove of removers) remove?.()
      for (const one of old) one.remove()
      removers = made
      area.hidden = !shown.length
      if (shown.some(({ png }) => png)) onDrawn()
    }
    busy = false
  }

  listen(model, "change:user_figures", renew)
  renew()
}
