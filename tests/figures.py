"""What a reader sees in a figure."""

from functools import partial
from itertools import combinations

import matplotlib.pyplot as plt


def visible_texts(figure):
    """Return the texts that a drawing of the figure shows."""
    drawn = []
    for text in figure.findobj(plt.Text):
        text.draw = partial(lambda own, renderer: drawn.append(own), text)
    figure.canvas.draw()
    return [text for text in dict.fromkeys(drawn) if text.get_text() and text.get_visible()]


def on_one_line(text):
    return " ".join(text.get_text().split())


def assert_readable(figure, points=7):
    """Check that no text is too small, on another or off the figure, and return what they say."""
    boxes = {text: text.get_window_extent() for text in visible_texts(figure)}
    assert min(text.get_fontsize() for text in boxes) >= points
    assert not [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])]
    frame = figure.bbox.padded(1)
    assert not [text for text, box in boxes.items() if frame.count_contains(box.corners()) < 4]
    return list(map(on_one_line, boxes))
