"""A report open in a real browser, used as a person would use it."""

MODEL = "Bokeh.documents[0].get_model_by_name"


class Report:
    def __init__(self, page, requests):
        self.page, self.requests = page, requests

    def settle(self):
        """Waits for what follows from the last action to be drawn."""
        frames = (
            "async () => { for (let k = 0; k < 4; k++) await new Promise(requestAnimationFrame) }"
        )
        self.page.evaluate(frames)

    def layer(self, name):
        """The columns that a layer draws."""
        return self.page.evaluate(
            f"""name => {{
                const plain = own => own?.map ? Array.from(own, plain) : own;
                const columns = Object.entries({MODEL}(name).data_source.data);
                return Object.fromEntries(columns.map(([key, own]) => [key, plain(own)]));
            }}""",
            name,
        )

    def shows(self, name):
        return self.page.evaluate(f"name => {MODEL}(name).visible", name)

    def view(self, figure):
        """The ranges across and up."""
        ranges = "[own.x_range, own.y_range].map(range => [range.start, range.end])"
        return self.page.evaluate(
            f"name => {{ const own = {MODEL}(name); return {ranges} }}", figure
        )

    def sees(self, figure, xs, ys):
        (left, right), (low, high) = self.view(figure)
        return all(left <= x <= right and low <= y <= high for x, y in zip(xs, ys, strict=True))

    def pixel(self, figure, x, y):
        """Where a point of the data is in the window, once its figure is scrolled to."""
        return self.page.evaluate(
            f"""([name, x, y]) => {{
                const view = Bokeh.index.find_one({MODEL}(name));
                view.el.scrollIntoView({{ block: "nearest" }});
                const box = view.el.getBoundingClientRect(), {{ x_scale, y_scale }} = view.frame;
                return [box.x + x_scale.compute(x), box.y + y_scale.compute(y)];
            }}""",
            [figure, float(x), float(y)],
        )

    def hover(self, figure, x, y):
        """The text of the tooltip there."""
        self.page.mouse.move(*self.pixel(figure, x, y))
        return self.page.locator("#tooltip").inner_text()

    def drag_over(self, start, end, figure="curve 0"):
        middle = sum(self.view(figure)[1]) / 2
        self.page.mouse.move(*self.pixel(figure, start, middle))
        self.page.mouse.down()
        self.page.mouse.move(*self.pixel(figure, end, middle), steps=3)
        self.page.mouse.up()
        self.settle()

    def touch(self, *strokes):
        """Each stroke is a finger's first point and its last."""
        session, steps = self.page.context.new_cdp_session(self.page), 8
        for k in range(steps + 1):
            fingers = [
                {"x": x + (u - x) * k / steps, "y": y + (v - y) * k / steps, "id": finger}
                for finger, ((x, y), (u, v)) in enumerate(strokes)
            ]
            kind = "touchMove" if k else "touchStart"
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        self.settle()

    def rows(self, table, which=""):
        return self.page.locator(f"#{table} tbody tr{which}:visible")

    def column(self, table, name, which=""):
        return self.rows(table, which).locator(f"[data-label='{name}']").all_text_contents()

    def click(self, locator):
        locator.click()
        self.settle()
