// The page's half of LivePlot: it writes each frame into HoloViews' figure, and reports clicks, zooms and sizes.
const KINDS = ["image", "zones", "cloud", "bands", "lines", "points"]
const PARTS = [...KINDS, "axes", "title", "bar", "palette", "values", "window", "draws_box"]
const BAR_EVERY = 250 // milliseconds. New ticks cost a new layout, which is slower than a frame.

const same = (a, b) => JSON.stringify(a) == JSON.stringify(b)

function unpacked(cell) {
    if (!cell?.bytes) return cell
    const {buffer, byteOffset, byteLength} = cell.bytes
    return Bokeh.require("core/util/ndarray").ndarray(buffer.slice(byteOffset, byteOffset + byteLength), cell)
}

// Bokeh asks the page for a CSS variable at each use of a colour or a font, and these plots define none.
// At each repaint it also rewrites a style sheet for each part, as a rule with the same text.
function skipStyleWork() {
    const visuals = Bokeh.require("core/visuals/visual").VisualProperties.prototype
    const lookUp = visuals._get_css_value
    if (!lookUp || lookUp.ulamlab) return
    visuals._get_css_value = function (name) { return this.obj.model.document?.ulamlab ? "" : lookUp.call(this, name) }
    visuals._get_css_value.ulamlab = true
    const sheet = Bokeh.require("core/dom").InlineStyleSheet.prototype, update = sheet._update
    sheet._update = function (css) { if (css !== this.css) update.call(this, css) }
}

class Figure {
    constructor(model, el) {
        const unique = Math.random().toString(36).slice(2)
        const json = JSON.parse(model.get("document").replaceAll('"id": "', `"id": "${unique}`))
        this.document = Object.assign(Bokeh.require("document").Document.from_json(json), {ulamlab: true})
        const named = name => this.document.get_model_by_name(name), {log, field} = model.get("axes")
        const plot = this.document.roots()[0]
        Object.assign(this, {model, el, plot, log, field, bar: named("bar"), barLabel: named("bar label")})
        this.tools = [plot.toolbar.active_drag, named("box")]
        this.sources = Object.fromEntries(KINDS.map(kind => [kind, named(kind)]))
        for (const kind of KINDS) this.sources[kind].name = `${model.get("name")} ${kind}`
        plot.name = model.get("name")
        for (const kind of field ? ["lines", "points"] : ["image"]) named(`hover ${kind}`).renderers = []
        const {Grid, LogScale, LogTicker, LogTickFormatter} = Bokeh.Models
        for (const [name, axis] of [["x", plot.below[0]], ["y", plot.left[0]]]) {
            if (!log.includes(name)) continue
            plot[`${name}_scale`] = new LogScale()
            axis.setv({ticker: new LogTicker({num_minor_ticks: 0}), formatter: new LogTickFormatter()})
        }
        for (const grid of plot.center) if (grid instanceof Grid) grid.setv({visible: !field, ticker: [plot.below, plot.left][grid.dimension][0].ticker})
        plot.on_event("rangesupdate", () => this.zoomed())
        plot.on_event("tap", ({x, y}) => {
            const [[left, right], [bottom, top]] = this.limits()
            if (left <= x && x <= right && bottom <= y && y <= top) model.send({click: [x, y]})
        })
        plot.on_event("selectiongeometry", ({final, geometry: {type, x0, x1, y0, y1}}) => {
            if (final && type == "rect") model.send({box: [[x0, x1], [y0, y1]].map(ends => ends.sort((a, b) => a - b))})
        })
        for (const side of ["inner_width", "inner_height"]) plot.properties[side].change.connect(() => this.resized())
        this.write(new Set(PARTS))
        this.views = Bokeh.require("embed/standalone").add_document_standalone(this.document, el)
        this.views.then(views => {
            this.view = views.find_one(plot)
            el.picture = () => this.view.export("png").canvas
            // Bokeh would ask the page for this at every label, which makes the page work out all its styles.
            Object.defineProperty(this.view, "base_font_size", {value: this.view.base_font_size})
        })
    }

    async remove() {
        clearTimeout(this.barTimer)
        clearTimeout(this.sizeTimer)
        ;(await this.views).clear()
        Bokeh.documents.splice(Bokeh.documents.indexOf(this.document), 1)
    }

    limits() {
        return [this.plot.x_range, this.plot.y_range].map(range => [range.start, range.end])
    }

    // Widened on one axis if need be, so that a circle stays round.
    fitted(limits) {
        if (!this.model.get("axes").square) return limits
        const pixels = this.size ?? this.model.get("pixels")
        const perPixel = Math.max(...limits.map(([low, high], n) => (high - low) / pixels[n]))
        return limits.map(([low, high], n) => [-1, 1].map(side => (low + high + side * perPixel * pixels[n]) / 2))
    }

    setRanges() {
        const {home} = this.model.get("axes"), shown = this.fitted(this.model.get("window") ?? home)
        this.home = this.fitted(home)
        for (const [n, range] of [this.plot.x_range, this.plot.y_range].entries()) {
            const [start, end] = shown[n], [reset_start, reset_end] = this.home[n]
            range.setv({start, end, reset_start, reset_end})
        }
    }

    zoomed() {
        const limits = this.limits()
        this.model.set("window", same(limits, this.home) ? null : limits)
        this.model.save_changes()
    }

    resized() {
        const size = [this.plot.inner_width, this.plot.inner_height]
        if (!size.every(side => side > 20)) return
        this.size = size
        clearTimeout(this.sizeTimer)
        this.sizeTimer = setTimeout(() => {
            if (this.model.get("axes").square) this.setRanges()
            if (size.every((side, n) => Math.abs(side - this.model.get("pixels")[n]) < 40)) return
            this.model.set("pixels", size)
            this.model.save_changes()
        }, 100)
    }

    // For a new text Bokeh builds a new element with style sheets, which takes as long as the picture does.
    writeTitle(text) {
        const shown = this.view?.views.find_one(this.plot.title)?._text_view?.model
        this.plot.title.setv({text}, {silent: Boolean(shown)})
        shown?.setv({text}, {silent: true})
        this.view?.request_repaint()
    }

    writeBar() {
        const wait = (this.barWritten ?? -BAR_EVERY) + BAR_EVERY - performance.now(), {label, ticks} = this.model.get("bar")
        clearTimeout(this.barTimer)
        if (wait > 0) return (this.barTimer = setTimeout(() => this.writeBar(), wait))
        this.barWritten = performance.now()
        this.barLabel.setv({visible: Boolean(ticks), axis_label: label ?? ""})
        this.bar.ticker.ticks = (ticks ?? []).map(([at]) => at)
        this.bar.setv({visible: Boolean(ticks), major_label_overrides: new Map(ticks)})
    }

    write(changed) {
        const {model, plot} = this, get = part => model.get(part)
        if (changed.has("axes")) [plot.below[0].axis_label, plot.left[0].axis_label] = get("axes").labels
        if (changed.has("axes") || changed.has("window")) this.setRanges()
        if (changed.has("title")) this.writeTitle(get("title").text || " ")
        if (changed.has("bar")) this.writeBar()
        if (changed.has("palette") && get("palette").colors) this.bar.color_mapper.palette = get("palette").colors
        if (changed.has("draws_box")) plot.toolbar.active_drag = this.tools[Number(get("draws_box"))]
        if (changed.has("values") && get("values").bytes) changed.add("image")
        for (const kind of KINDS.filter(kind => changed.has(kind))) {
            const data = Object.fromEntries(Object.entries(get(kind)).map(([name, cells]) => [name, cells.map(unpacked)]))
            if (kind == "image") data.value = data.image.map(() => (get("values").bytes ? unpacked(get("values")) : []))
            this.sources[kind].data = data
        }
    }
}

export default {
    render({model, el}) {
        let figure, request, changed = new Set()
        // Frames that come faster than the page paints are dropped here, all but the latest.
        const paint = () => {
            request = null
            const {log, field} = model.get("axes")
            if (!window.Bokeh?.Models) return soon()
            if (log === undefined) return
            if (figure?.log === log && figure.field === field) figure.write(changed)
            else {
                skipStyleWork()
                figure?.remove()
                figure = new Figure(model, el)
            }
            changed = new Set()
            el.dispatchEvent(new Event("ulamlab-frame", {bubbles: true}))
        }
        const soon = () => { request ??= requestAnimationFrame(paint) }
        for (const part of PARTS) model.on(`change:${part}`, () => { changed.add(part); soon() })
        soon()
        return () => { cancelAnimationFrame(request); figure?.remove() }
    },
}
