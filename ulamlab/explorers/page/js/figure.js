// The HoloViews figure that replaces a plot's canvas while the user is idle. It lets the user hover to read values.

export class Figures {
  constructor(connection, listen) {
    this.connection = connection
    this.pending = null // one at a time, so that a drag never waits for more than one
    listen(connection.model, "msg:custom", (answer) => answer.page === connection.page && this.receive(answer))
  }

  request(plot) {
    if (this.pending && this.pending.plot.frame?.number === this.pending.number) return
    this.pending = { plot, number: plot.frame.number }
    this.connection.request({ figure: plot.name, number: plot.frame.number, needs_bokeh: !this.Bokeh })
  }

  receive({ bokeh, figure, number, item, problem }) {
    if (figure !== this.pending?.plot.name || number !== this.pending.number) return
    if (problem) console.warn(`ulamlab: ${problem}`)
    try {
      // Bokeh's script attaches itself to its `this`. So ours stays ours, whatever else the page loads.
      if (bokeh && !this.Bokeh) new Function(bokeh).call(this)
    } finally {
      this.pending.plot.storeFigure(number, this.Bokeh && item)
      this.pending = null
    }
  }

  // Draws into an element so that the axes stand where the canvas has them. Returns a function that removes the figure.
  async embed(item, element, box) {
    const figure = JSON.parse(item)
    Object.assign(figure.doc.roots[0].attributes, { frame_width: box.w, frame_height: box.h })
    const { view, remove } = await this.show(figure, element)
    const { left, top } = view.frame.bbox
    element.style.transform = `translate(${box.x - left}px, ${box.y - top}px)`
    return remove
  }

  async show(figure, element) {
    const views = await this.Bokeh.embed.embed_item(figure, element)
    const [view] = views.roots
    const remove = () => {
      const { document } = view.model
      views.clear()
      document.clear()
      this.Bokeh.documents.splice(this.Bokeh.documents.indexOf(document), 1)
    }
    await view.ready
    return { view, remove }
  }
}
