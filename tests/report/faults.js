// Replaces the page by a JSON object: for each frame, what is wrong with its layout.
const LEAST_PIXELS = 7;

function* boxFaults(page) {
  const width = page.documentElement.clientWidth;
  if (page.documentElement.scrollWidth > width) yield "the page scrolls sideways";
  for (const element of page.querySelectorAll("body *:not(svg *)")) {
    const box = element.getBoundingClientRect();
    const what = `${element.tagName} ${element.textContent.slice(0, 40)}`;
    if (box.width && (box.left < -1 || box.right > width + 1)) yield `off the page: ${what}`;
    if (element.clientWidth && element.scrollWidth > element.clientWidth + 1) yield `clipped: ${what}`;
  }
}

function* drawingFaults(svg) {
  const frame = svg.getBoundingClientRect(), title = svg.getAttribute("aria-label");
  const scale = frame.width / svg.viewBox.baseVal.width, earlier = [];
  for (const mark of svg.querySelectorAll("text, g > path:not([clip-path])")) {
    const box = mark.getBoundingClientRect(), what = `${mark.textContent} in ${title}`;
    const isText = mark.tagName === "text", letters = mark.firstElementChild ?? mark;
    const size = isText ? scale * parseFloat(getComputedStyle(letters).fontSize) : 0;
    // A line's box is taller than its letters.
    const upright = /rotate\(-90/.test(mark.getAttribute("transform")), spare = Math.max(0, (upright ? box.width : box.height) - 0.7 * size) / 2;
    const [x, y] = !isText ? [0, 0] : upright ? [spare, 0] : [0, spare];
    const [left, top, right, bottom] = [box.left + x, box.top + y, box.right - x, box.bottom - y];
    if (Math.min(left - frame.left, top - frame.top, frame.right - right, frame.bottom - bottom) < -1)
      yield `cut off: ${what}`;
    if (!isText) continue;
    if (size < LEAST_PIXELS && !svg.closest(".wide")) yield `too small: ${what}`;
    if (earlier.some(([l, t, r, b]) => Math.min(r - left, right - l, b - top, bottom - t) > 1))
      yield `overlaps: ${what}`;
    earlier.push([left, top, right, bottom]);
  }
}

addEventListener("load", async () => {
  const found = {};
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument;
    for (const details of page.querySelectorAll("details")) details.open = true;
    const fonts = await Promise.allSettled([...page.fonts].map((font) => font.load()));
    found[frame.title] = [
      ...fonts.filter((font) => font.reason).map(() => "a font did not load"),
      ...boxFaults(page),
      ...[...page.querySelectorAll("svg")].flatMap((svg) => [...drawingFaults(svg)]),
    ];
  }
  document.body.replaceChildren(document.createElement("output"));
  document.body.firstChild.textContent = JSON.stringify(found);
});
