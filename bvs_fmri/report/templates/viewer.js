// Gives brainsprite the maps that bvs_fmri/figures/viewer.py wrote, and ties it to the
// tables. brainsprite takes a "sprite", one picture of all sagittal slices, and assumes cubic cells.
// So a cell of the sprite stands for the nearest voxel, and all that is read out is that voxel's.
(() => {
  "use strict";
  const ACTIVE = 255;
  const TALLEST = 380;
  const AXES = ["X", "Y", "Z"];
  // Each plane's name in brainsprite, and the axes that run across and up it.
  const PLANES = [["X", 1, 2], ["Y", 0, 2], ["Z", 0, 1]];
  // Steps across, up and through a plane.
  const KEYS = {
    ArrowLeft: [-1, 0, 0], ArrowRight: [1, 0, 0], ArrowDown: [0, -1, 0], ArrowUp: [0, 1, 0],
    PageDown: [0, 0, -1], PageUp: [0, 0, 1],
  };
  const loaded = new Map();

  async function unpack(id) {
    const packed = Uint8Array.from(atob(document.getElementById(id).text), (c) => c.charCodeAt(0));
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const end = bytes.indexOf(10);
    const header = JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)));
    if (header.FormatVersion !== 1) throw new Error("a later release wrote this map");
    return { ...header, bytes: bytes.subarray(end + 1) };
  }

  function load(id) {
    if (!loaded.has(id)) loaded.set(id, unpack(id));
    return loaded.get(id);
  }

  const transform = (rows, [i, j, k]) => rows.map((r) => r[0] * i + r[1] * j + r[2] * k + r[3]);
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

  // Coordinates copied from a paper have a minus sign or a dash for the keyboard's hyphen.
  function parseNumber(text) {
    const plain = text.replace(/[\u2010-\u2015\u2212\ufe63\uff0d]/g, "-").trim();
    return /^[-+]?(\d+[.,]?\d*|[.,]\d+)$/.test(plain) ? Number(plain.replace(",", ".")) : NaN;
  }

  // The values of one map on its anatomy, by a voxel's flat index.
  class Volume {
    constructor(anatomy, map) {
      Object.assign(this, { anatomy, map, shape: anatomy.shape });
      this.count = this.shape[0] * this.shape[1] * this.shape[2];
      this.bits = new DataView(new ArrayBuffer(4));
    }

    index([i, j, k]) { return (i * this.shape[1] + j) * this.shape[2] + k; }
    grey(at) { return this.anatomy.bytes[at]; }
    isAnalysed(at) { return this.anatomy.bytes[this.count + at] > 0; }
    opacity(at) { return this.map.bytes[at]; }
    sign(at) { return this.opacity(at) === ACTIVE ? (this.effect(at) < 0 ? -1 : 1) : 0; }

    effect(at) {
      for (let b = 0; b < 3; b++) this.bits.setUint8(b, this.map.bytes[(b + 1) * this.count + at]);
      return this.bits.getFloat32(0);
    }

    colour(at) {
      const { limits: [low, high], colours } = this.map;
      const place = Math.floor((colours.length * (this.effect(at) - low)) / (high - low));
      return colours[clamp(place, 0, colours.length - 1)];
    }

    describe(at) {
      if (!this.isAnalysed(at)) return "outside the mask";
      const { bytes, regions } = this.anatomy;
      const region = regions[256 * bytes[2 * this.count + at] + bytes[3 * this.count + at] - 1];
      const value = Number(this.effect(at).toPrecision(3));
      const state = this.sign(at) ? `active: ${value} ${this.map.label}` : "not active";
      return region ? `${state} \u00b7 ${region}` : state;
    }
  }

  class Viewer {
    constructor(element, volume) {
      Object.assign(this, { element, volume });
      this.inputs = ["x", "y", "z"].map((name) => element.querySelector(`[name=${name}]`));
      this.faint = element.querySelector("[name=faint]");
      // Voxels that are not cubes get smaller cells, so that they all look about the same size.
      const { shape, size } = volume.anatomy;
      const isFine = Math.max(...size) > 1.02 * Math.min(...size) && volume.count < 4e5;
      const cell = Math.min(...size) / (isFine ? 2 : 1);
      this.voxelAt = shape.map((length, axis) => {
        const count = Math.round((length * size[axis]) / cell);
        return Array.from({ length: count }, (_, c) => Math.floor(((c + 0.5) * length) / count));
      });
      this.cells = this.voxelAt.map((voxels) => voxels.length);
      this.sprite = Object.assign(document.createElement("canvas"), { hidden: true });
      element.append(this.sprite);
      this.paintSprite();
      this.startBrainsprite();
      this.faint.addEventListener("change", () => {
        this.paintSprite();
        this.brain.init();
        this.brain.drawAll();
      });
      this.followTyping();
      this.followPointer();
      this.followKeys();
      this.showScale();
      this.goToVoxel(volume.map.start);
    }

    showScale() {
      const { limits, colours } = this.volume.map;
      const [low, ramp, high] = this.element.querySelector(".scale").children;
      [low.textContent, high.textContent] = limits.map((limit) => Number(limit.toPrecision(2)));
      ramp.style.background = `linear-gradient(to right, ${colours.map((c) => `rgb(${c})`)})`;
    }

    paintSprite() {
      const { volume, voxelAt, cells: [nx, ny, nz] } = this;
      const columns = Math.ceil(Math.sqrt(nx));
      const image = new ImageData(columns * ny, Math.ceil(nx / columns) * nz);
      const least = this.faint.checked ? 1 : ACTIVE;
      for (let x = 0; x < nx; x++) {
        const [left, bottom] = [(x % columns) * ny, (Math.floor(x / columns) + 1) * nz - 1];
        for (let y = 0; y < ny; y++) {
          const line = volume.index([voxelAt[0][x], voxelAt[1][y], 0]);
          for (let z = 0; z < nz; z++) {
            const at = line + voxelAt[2][z];
            const pixel = 4 * ((bottom - z) * image.width + left + y);
            const grey = volume.grey(at);
            const share = volume.opacity(at) >= least ? volume.opacity(at) / ACTIVE : 0;
            const colour = share ? volume.colour(at) : null;
            for (let c = 0; c < 3; c++) {
              image.data[pixel + c] = colour ? grey + share * (colour[c] - grey) : grey;
            }
            image.data[pixel + 3] = 255;
          }
        }
      }
      Object.assign(this.sprite, { width: image.width, height: image.height });
      this.sprite.getContext("2d").putImageData(image, 0, 0);
    }

    startBrainsprite() {
      const [X, Y, Z] = this.cells;
      const canvas = this.element.querySelector(".planes canvas");
      const name = this.element.closest("section").id;
      [canvas.id, this.sprite.id] = [`${name}-planes`, `${name}-sprite`];
      // brainsprite fills the width of the canvas's parent.
      const widest = Math.round((TALLEST * (2 * X + Y)) / Math.max(Y, Z));
      Object.assign(canvas.parentElement.style, { maxWidth: `${widest}px`, margin: "auto" });
      this.brain = brainsprite({
        canvas: canvas.id, sprite: this.sprite.id, nbSlice: { X, Y, Z }, showLR: false,
      });
      // Its own crosshair is a voxel wide and hides the peak, and its coordinates are of cells.
      const drawSlices = this.brain.drawAll;
      this.brain.drawAll = () => {
        drawSlices();
        this.annotate();
        this.readOut();
      };
    }

    // On an oblique grid the nearest voxel differs from the typed position on every axis. So the
    // boxes keep what was typed until the reader leaves all three.
    followTyping() {
      const boxes = this.element.querySelector(".position");
      boxes.addEventListener("change", () => {
        const texts = this.inputs.map((input) => input.value);
        const typed = texts.map(parseNumber);
        const voxel = this.voxelNear(typed);
        if (typed.some(Number.isNaN)) {
          this.say("type a number in each box");
        } else if (voxel.some((index, axis) => index < 0 || index >= this.volume.shape[axis])) {
          this.say("outside the image");
        } else {
          this.goToVoxel(voxel);
          this.inputs.forEach((input, axis) => { input.value = texts[axis]; });
        }
      });
      boxes.addEventListener("focusout", (event) => {
        if (!boxes.contains(event.relatedTarget)) this.readOut();
      });
    }

    // brainsprite follows only a mouse, and misses a release outside the canvas. Cancelling
    // pointerdown keeps the mouse's events from it. A drag stays in the plane where it began.
    followPointer() {
      const { canvas, clickBrain } = this.brain;
      const edges = () => {
        const { X, Y, Z } = this.brain.widthCanvas;
        return [0, X, X + Y, X + Y + Z].map((edge) => edge + canvas.getBoundingClientRect().left);
      };
      const move = ({ clientX, clientY }) => {
        const [left, right] = edges().slice(this.plane);
        clickBrain({ clientX: clamp(clientX, left + 0.01, right - 0.01), clientY });
      };
      this.plane = 2;
      canvas.removeEventListener("click", clickBrain);
      canvas.addEventListener("pointerdown", (event) => {
        if (event.button !== 0) return;
        event.preventDefault();
        canvas.focus({ preventScroll: true });
        canvas.setPointerCapture(event.pointerId);
        this.plane = edges().slice(1, 3).filter((edge) => event.clientX >= edge).length;
        move(event);
      });
      canvas.addEventListener("pointermove", (event) => {
        if (canvas.hasPointerCapture(event.pointerId)) move(event);
      });
    }

    followKeys() {
      this.brain.canvas.addEventListener("keydown", (event) => {
        const steps = KEYS[event.key];
        if (!steps || event.altKey || event.ctrlKey || event.metaKey) return;
        event.preventDefault();
        const [, across, up] = PLANES[this.plane];
        const voxel = this.voxelOf(this.cell);
        [across, up, this.plane].forEach((axis, place) => { voxel[axis] += steps[place]; });
        this.goToVoxel(voxel);
      });
    }

    get cell() { return AXES.map((axis) => this.brain.numSlice[axis]); }
    voxelOf(cell) { return cell.map((c, axis) => this.voxelAt[axis][c]); }

    voxelNear(position) { return transform(this.volume.anatomy.toVoxels, position).map(Math.round); }
    goTo(position) { this.goToVoxel(this.voxelNear(position)); }
    say(text) { this.element.querySelector("output").textContent = text; }

    goToVoxel(voxel) {
      AXES.forEach((name, axis) => {
        const index = clamp(voxel[axis], 0, this.volume.shape[axis] - 1);
        this.brain.numSlice[name] = this.voxelAt[axis].indexOf(index);
      });
      this.brain.drawAll();
    }

    readOut() {
      const voxel = this.voxelOf(this.cell);
      transform(this.volume.anatomy.toMillimetres, voxel).forEach((value, axis) => {
        this.inputs[axis].value = Number(value.toFixed(1));
      });
      this.say(this.volume.describe(this.volume.index(voxel)));
    }

    // In each plane: the outlines of the active voxels, the crosshair, and the sides.
    annotate() {
      const { context, widthCanvas, heightCanvas } = this.brain;
      let left = 0;
      for (const [name, across, up] of PLANES) {
        const [width, height] = [widthCanvas[name], heightCanvas[name]];
        const bottom = (heightCanvas.max + height) / 2;
        const x = (c) => left + (c * width) / this.cells[across];
        const y = (c) => bottom - (c * height) / this.cells[up];
        const stroke = (colour, lines) => {
          context.beginPath();
          for (const [a, b, c, d] of lines) {
            context.moveTo(x(a), y(b));
            context.lineTo(x(c), y(d));
          }
          context.strokeStyle = colour;
          context.stroke();
        };
        context.save();
        context.beginPath();
        context.rect(left, 0, width, heightCanvas.max);
        context.clip();
        if (width >= 2.5 * this.volume.shape[across]) stroke("#000", this.outlines(across, up));
        const middle = (axis) => {
          const index = this.voxelAt[axis][this.cell[axis]];
          return (this.voxelAt[axis].indexOf(index) + this.voxelAt[axis].lastIndexOf(index) + 1) / 2;
        };
        const [a, b, gap] = [middle(across), middle(up), (7 * this.cells[across]) / width];
        stroke("#3dff8acc", [
          [0, b, a - gap, b], [a + gap, b, this.cells[across], b],
          [a, 0, a, b - gap], [a, b + gap, a, this.cells[up]],
        ]);
        Object.assign(context, { fillStyle: "#fff", font: "13px sans-serif", textAlign: "center" });
        const [first, second] = across === 0 ? "LR" : "PA";
        if (width > 40) {
          context.fillText(first, left + 12, 16);
          context.fillText(second, left + width - 12, 16);
        }
        context.restore();
        left += width;
      }
    }

    // The sides of cells at which the decision changes, in the plane through the crosshair.
    outlines(across, up) {
      const cell = this.cell;
      const sign = (a, b) => {
        if (a < 0 || b < 0 || a >= this.cells[across] || b >= this.cells[up]) return 0;
        [cell[across], cell[up]] = [a, b];
        return this.volume.sign(this.volume.index(this.voxelOf(cell)));
      };
      const lines = [];
      for (let a = 0; a <= this.cells[across]; a++) {
        for (let b = 0; b <= this.cells[up]; b++) {
          const own = sign(a, b);
          if (own !== sign(a - 1, b)) lines.push([a, b, a, b + 1]);
          if (own !== sign(a, b - 1)) lines.push([a, b, a + 1, b]);
        }
      }
      return lines;
    }
  }

  // A viewer starts when it is about to be seen, so that a page with many maps opens at once.
  for (const element of document.querySelectorAll(".viewer")) {
    let started;
    const start = () => {
      started ??= Promise.all(element.dataset.files.split(" ").map(load))
        .then((files) => new Viewer(element, new Volume(...files)))
        .catch((error) => {
          element.querySelector("output").textContent = `The viewer failed: ${error.message}`;
          throw error;
        });
      return started;
    };
    element.hidden = false;
    const onSight = (entries) => entries.some((entry) => entry.isIntersecting) && start();
    new IntersectionObserver(onSight, { rootMargin: "300px" }).observe(element);

    const rows = element.closest("section").querySelectorAll("tr[data-position]");
    const choose = (row) => rows.forEach((each) => each.classList.toggle("chosen", each === row));
    for (const row of rows) {
      const show = async () => {
        (await start()).goTo(row.dataset.position.split(" ").map(Number));
        choose(row);
        element.scrollIntoView({ block: "nearest" });
      };
      row.addEventListener("click", show);
      row.addEventListener("keydown", (event) => event.key === "Enter" && show());
    }
    for (const kind of ["pointerdown", "keydown"]) {
      element.querySelector(".planes").addEventListener(kind, () => choose(null));
    }
  }
})();
