const movie = JSON.parse(document.getElementById("movie").textContent)
const [slider, play, back, on] = ["slider", "play", "back", "on"].map((id) => document.getElementById(id))
const stage = document.querySelector("main")
const output = document.querySelector("output")
const count = movie.frames.length

// Unpacking a picture takes longer than a screen's frame, so those near the slider are kept unpacked.
const MOST_BYTES = 200e6
const frameBytes = movie.sizes.reduce((sum, [width, height]) => sum + 4 * width * height, 0)
const kept = Math.max(Math.floor(MOST_BYTES / frameBytes), 2)
const bitmaps = new Map()
let unpacking = false
let shown = -1
let timer = null

const canvases = movie.sizes.map(([width, height]) => {
  const canvas = Object.assign(document.createElement("canvas"), { width, height })
  canvas.setAttribute("role", "img")
  return stage.appendChild(canvas)
})
const columns = canvases.length === 4 ? 2 : Math.min(canvases.length, 3)
stage.style.setProperty("--columns", columns)
stage.style.setProperty("--rows", Math.ceil(canvases.length / columns))

function nearestFrames() {
  const here = slider.valueAsNumber
  const distance = (index) => Math.min((index - here + count) % count, (here - index + count) % count + 0.5)
  return [...movie.frames.keys()].sort((a, b) => distance(a) - distance(b)).slice(0, kept)
}

function unpacked(number) {
  const text = atob(movie.pictures[number])
  const bytes = new Uint8Array(text.length)
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n)
  return createImageBitmap(new Blob([bytes], { type: "image/webp" }))
}

async function unpack() {
  if (unpacking) return
  unpacking = true
  try {
    while (bitmaps.size < movie.pictures.length) {
      const near = nearestFrames()
      const wanted = new Set(near.flatMap((index) => movie.frames[index].pictures))
      for (const [number, bitmap] of bitmaps) {
        if (wanted.has(number)) continue
        bitmap.close()
        bitmaps.delete(number)
      }
      const next = near.find((index) => !isReady(index))
      if (next === undefined) break
      for (const number of movie.frames[next].pictures) {
        if (!bitmaps.has(number)) bitmaps.set(number, await unpacked(number))
      }
      if (isReady(slider.valueAsNumber)) paint(slider.valueAsNumber)
      else if (next === near[0]) paint(next) // the hand has moved on, but this is nearer than what is shown
    }
    stage.setAttribute("aria-busy", false)
  } catch {
    output.textContent = "This browser cannot show the pictures."
  } finally {
    unpacking = false
  }
}

function isReady(index) {
  return movie.frames[index].pictures.every((number) => bitmaps.has(number))
}

// The text changes with the picture, so the two always agree.
function paint(index) {
  if (index === shown) return
  shown = index
  const { value, pictures, titles } = movie.frames[index]
  const text = movie.label ? `${movie.label} = ${value}` : value
  canvases.forEach((canvas, n) => {
    canvas.getContext("2d", { alpha: false }).drawImage(bitmaps.get(pictures[n]), 0, 0)
    canvas.setAttribute("aria-label", titles[n] || text)
  })
  output.textContent = text
  slider.setAttribute("aria-valuetext", value)
}

function go(index) {
  slider.value = index
  if (isReady(slider.valueAsNumber)) paint(slider.valueAsNumber)
  unpack()
}

function setPlaying(playing) {
  clearInterval(timer)
  timer = playing ? setInterval(advance, 1000 / movie.fps) : null
  play.textContent = playing ? "Pause" : "Play"
}

function advance() {
  if (shown === slider.valueAsNumber) go((shown + 1) % count)
}

function moveTo(index) {
  if (timer !== null) setPlaying(false)
  go(index)
}

slider.max = count - 1
slider.setAttribute("aria-label", movie.label || "Frame")
slider.addEventListener("input", () => moveTo(slider.valueAsNumber))
play.addEventListener("click", () => setPlaying(timer === null))
back.addEventListener("click", () => moveTo(slider.valueAsNumber - 1))
on.addEventListener("click", () => moveTo(slider.valueAsNumber + 1))
document.addEventListener("keydown", (event) => {
  if (event.altKey || event.ctrlKey || event.metaKey) return
  const here = slider.valueAsNumber
  const goal = { ArrowLeft: here - 1, ArrowRight: here + 1, Home: 0, End: count - 1 }[event.key]
  if (goal !== undefined) moveTo(goal)
  else if (event.key === " " && event.target.tagName !== "BUTTON") setPlaying(timer === null)
  else return
  event.preventDefault()
})
stage.setAttribute("aria-busy", true)
go(0)
