// Draws a frame's images, paths and texts on a canvas. frames.py gives their positions as fractions of the plot.

const SMALL = "10.67px helvetica, arial, sans-serif"
const LABEL = "italic 13.33px helvetica, arial, sans-serif"
const TEXT_COLOR = "#444444"
const DASHES = { dashed: [6], dotted: [2, 4], dashdot: [6, 4, 2, 4] }
const CORNERS = { square: 4, triangle: 3, diamond: 4 }
const [BAR, GAP] = [10, 4] // pixels: the colour bar's width, and the room round it
const LETTER_WIDTH = 6.2 // pixels wide, in a tick's label

const bytes = (view) => new Uint8Array(view.buffer ?? view, view.byteOffset ?? 0, view.byteLength)
const copied = (view) => bytes(view).slice().buffer
const longest = (ticks) => Math.max(0, ...ticks.map(([, text]) => text.length))

// The rectangle within the axes. It has the shape of the limits, if a unit is to be as long in y as in x.
export function inner(frame, width, height) {
  const left = 30 + LETTER_WIDTH * Math.max(4, longest(frame.ticks[1]))
  const right = frame.bar ? 92 : 14
  let [w, h] = [Math.max(width - left - right, 10), Math.max(height - 50, 10)]
  const room = w
  if (frame.aspect) [w, h] = [Math.min(w, h / frame.aspect), Math.min(h, w * frame.aspect)]
  return { x: Math.round(left + (room - w) / 2), y: 6, w: Math.max(Math.round(w), 2), h: Math.max(Math.round(h), 2) }
}

const buffers = new Map() // by size: a canvas and its pixels, which are slow to make

function picture(levels, palette, [width, height]) {
  const key = `${width} ${height}`
  if (buffers.size > 8) buffers.clear()
  if (!buffers.has(key)) {
    const canvas = Object.assign(document.createElement("canvas"), { width, height })
    buffers.set(key, [canvas, new ImageData(width, height)])
  }
  const [canvas, image] = buffers.get(key)
  const [colors, pixels] = [new Uint32Array(copied(palette)), new Uint32Array(image.data.buffer)]
  for (let n = 0; n < pixels.length; n++) pixels[n] = colors[levels[n]]
  canvas.getContext("2d").putImageData(image, 0, 0)
  return canvas
}

function addMarker(path, x, y, { marker, size }) {
  const radius = size / 2
  if (marker === "cross") {
    path.moveTo(x - radius, y)
    path.lineTo(x + radius, y)
    path.moveTo(x, y - radius)
    path.lineTo(x, y + radius)
  } else if (marker in CORNERS) {
    for (let n = 0; n <= CORNERS[marker]; n++) {
      const angle = (2 * Math.PI * (n + (marker === "square" ? 0.5 : 0))) / CORNERS[marker]
      path[n ? "lineTo" : "moveTo"](x + 1.2 * radius * Math.sin(angle), y - 1.2 * radius * Math.cos(angle))
    }
  } else {
    path.moveTo(x + radius, y)
    path.arc(x, y, radius, 0, 2 * Math.PI)
  }
}

function hatch(context, path, box) {
  context.clip(path, "evenodd")
  context.beginPath()
  for (let x = box.x; x < box.x + box.w + box.h; x += 8) {
    context.moveTo(x, box.y)
    context.lineTo(x - box.h, box.y + box.h)
  }
  context.strokeStyle = "#888888"
  context.lineWidth = 1
  context.stroke()
}

function paintMark(context, mark, box) {
  const shares = new Float32Array(copied(mark.points))
  const place = (n) => [box.x + box.w * shares[2 * n], box.y + box.h * (1 - shares[2 * n + 1])]
  if (mark.levels) {
    const [[left, bottom], [right, top]] = [place(0), place(1)]
    return context.drawImage(
      picture(bytes(mark.levels), mark.palette, mark.size),
      left,
      top,
      right - left,
      bottom - top,
    )
  }
  const path = new Path2D()
  for (let n = 0, joined = false; 2 * n < shares.length; n++) {
    const [x, y] = place(n)
    const known = Number.isFinite(x + y)
    if (known && mark.marker) addMarker(path, x, y, mark)
    else if (known) path[joined ? "lineTo" : "moveTo"](x, y)
    joined = known
  }
  context.save()
  if (mark.fill) {
    Object.assign(context, { fillStyle: mark.fill, globalAlpha: mark.opacity ?? 1 })
    context.fill(path, mark.marker ? "nonzero" : "evenodd")
  }
  if (mark.stroke) {
    Object.assign(context, { strokeStyle: mark.stroke, globalAlpha: 1, lineWidth: mark.width ?? 1, lineJoin: "bevel" })
    context.setLineDash(DASHES[mark.dashes] ?? [])
    context.stroke(path)
  }
  if (mark.hatched) hatch(context, path, box)
  context.restore()
}

function write(context, text, x, y, textAlign, font = SMALL) {
  Object.assign(context, { font, textAlign, textBaseline: "middle", fillStyle: TEXT_COLOR })
  context.fillText(text, x, y)
}

function writeUpwards(context, text, x, y) {
  context.save()
  context.translate(x, y)
  context.rotate(-Math.PI / 2)
  write(context, text, 0, 0, "center", LABEL)
  context.restore()
}

function paintAxes(context, { ticks, labels, grid }, box) {
  const bottom = box.y + box.h
  const rule = (color, ...rectangle) => {
    context.fillStyle = color
    context.fillRect(...rectangle.map(Math.round))
  }
  let taken = -Infinity
  for (const [share, text] of ticks[0]) {
    const [x, half] = [box.x + share * box.w, (LETTER_WIDTH * text.length) / 2]
    if (grid) rule("#e5e5e5", x, box.y, 1, box.h)
    rule("black", x, bottom, 1, 6)
    if (x - half < taken) continue
    write(context, text, x, bottom + 16, "center")
    taken = x + half + 3
  }
  for (const [share, text] of ticks[1]) {
    const y = bottom - share * box.h
    if (grid) rule("#e5e5e5", box.x, y, box.w, 1)
    rule("black", box.x - 6, y, 6, 1)
    write(context, text, box.x - 11, y + 1, "right")
  }
  rule("black", box.x, bottom, box.w, 1)
  rule("black", box.x - 1, box.y, 1, box.h + 1)
  write(context, labels[0], box.x + box.w / 2, bottom + 33, "center", LABEL)
  writeUpwards(context, labels[1], box.x - 22 - LETTER_WIDTH * longest(ticks[1]), box.y + box.h / 2)
}

function paintBar(context, { palette, ticks, label }, box) {
  const [x, top, height] = [box.x + box.w + GAP, box.y + GAP, box.h - 2 * GAP]
  const levels = Uint8Array.from({ length: 255 }, (_, n) => 255 - n)
  context.drawImage(picture(levels, palette, [1, 255]), x, top, BAR, height)
  for (const [share, text] of ticks) write(context, text, x + BAR + 7, top + (1 - share) * height, "left")
  writeUpwards(context, label, x + BAR + 16 + LETTER_WIDTH * Math.min(longest(ticks), 8), box.y + box.h / 2)
}

export function paint(canvas, frame, [width, height]) {
  const scale = devicePixelRatio
  const [across, down] = [Math.round(width * scale), Math.round(height * scale)]
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down })
  const [context, box] = [canvas.getContext("2d", { alpha: false }), inner(frame, width, height)]
  context.setTransform(scale, 0, 0, scale, 0, 0)
  Object.assign(context, { fillStyle: "white", imageSmoothingEnabled: false })
  context.fillRect(0, 0, width, height)
  paintAxes(context, frame, box)
  if (frame.bar) paintBar(context, frame.bar, box)
  context.save()
  context.beginPath()
  context.rect(box.x, box.y, box.w, box.h)
  context.clip()
  for (const mark of frame.marks) paintMark(context, mark, box)
  context.restore()
  return box
}
