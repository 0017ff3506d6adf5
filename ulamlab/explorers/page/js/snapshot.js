// The picture that a saved notebook shows to readers without a kernel.

// The plots as they stand on the screen, with their titles and legends.
function snapshot(plots) {
  const [area, scale] = [plots.getBoundingClientRect(), devicePixelRatio]
  if (!area.width) return null
  const size = { width: area.width * scale, height: area.height * scale }
  const canvas = Object.assign(document.createElement("canvas"), size)
  const context = canvas.getContext("2d")
  context.fillStyle = "white"
  context.fillRect(0, 0, canvas.width, canvas.height)
  context.setTransform(scale, 0, 0, scale, -area.x * scale, -area.y * scale)
  for (const part of plots.querySelectorAll(".ulamlab-canvas, img, .ulamlab-title, .ulamlab-legend span")) {
    const { x, y, width, height } = part.getBoundingClientRect()
    const key = part.querySelector("i")
    if (!width) continue
    context.globalAlpha = part.closest(".ulamlab-stale") ? 0.3 : 1
    if (part.getContext || part.src) context.drawImage(part, x, y, width, height)
    context.fillStyle = key?.style.borderTopColor
    if (key) context.fillRect(x, y + height / 2, 18, 3)
    context.fillStyle = "#333"
    context.font = `${key ? 11 : 13}px sans-serif`
    context.fillText(part.textContent, x + (key ? 18 : 0), y + height - 3, width)
  }
  return canvas.toDataURL().split(",")[1]
}

// It goes straight into the notebook, since after a reload the page no longer heeds the kernel's updates of an output.
// No public call leads from a widget to its notebook. Where this way is closed, the output keeps its line of text.
export function saveSnapshot(manager, mark, plots) {
  let picture
  for (const { outputs } of manager.context?.model?.cells ?? []) {
    for (let n = 0; n < (outputs?.length ?? 0); n++) {
      if (outputs.get(n).metadata.ulamlab !== mark || !(picture ??= snapshot(plots))) continue
      outputs.set(n, { output_type: "display_data", data: { "image/png": picture }, metadata: { ulamlab: mark } })
    }
  }
}
