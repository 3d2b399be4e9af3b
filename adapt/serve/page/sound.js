// The microphone and the loudspeaker.

import { wait } from "./elements.js";

const LAST_WORD_MS = 300; // People press Stop as they end their last word.
const METER_RANGE_DB = 60;
let player = null;
let playing = null;

// It hands on pieces of 16-bit samples, and returns their rate and a function that stops it.
export async function listen(meter, onSamples) {
  if (!navigator.mediaDevices) {
    throw new Error("Browsers give the microphone only to localhost and to https pages.");
  }
  // A browser's own cleaning changes a voice, and would hide that it is too loud.
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  const stream = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
    throw new Error(`The microphone cannot be used (${error.name}). Allow it in the browser's address bar.`);
  });
  playing?.stop();
  const context = new AudioContext();
  await context.audioWorklet.addModule("capture.js");
  const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
  capture.port.onmessage = ({ data }) => {
    onSamples(Int16Array.from(data, (sample) => 32767 * Math.max(-1, Math.min(1, sample))));
    const peak = data.reduce((most, sample) => Math.max(most, Math.abs(sample)), 1e-6);
    meter.value = Math.max(1 + (20 * Math.log10(peak)) / METER_RANGE_DB, meter.value - 0.06);
  };
  context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
  const stop = async () => {
    await wait(LAST_WORD_MS);
    for (const track of stream.getTracks()) track.stop();
    capture.port.onmessage = null;
    await context.close();
    meter.value = 0;
  };
  return { rate: context.sampleRate, stop };
}

// Returns a function that stops the recording, and gives it as a WAV file.
async function startRecording(meter) {
  const chunks = [];
  const { rate, stop } = await listen(meter, (samples) => chunks.push(samples));
  return async () => {
    await stop();
    return wavOf(chunks, rate);
  };
}

function wavOf(chunks, rate) {
  const size = chunks.reduce((sum, chunk) => sum + chunk.byteLength, 0);
  const [words, halves] = [Uint32Array, Uint16Array].map((Kind) => (...values) => Kind.from(values));
  const format = [words(16), halves(1, 1), words(rate, 2 * rate), halves(2, 16)];
  const header = ["RIFF", words(36 + size), "WAVEfmt ", ...format, "data", words(size)];
  return new Blob([...header, ...chunks], { type: "audio/wav" });
}

// One button starts and stops. `toggle` gives the recording when it stops, and otherwise null.
export class Recorder {
  #stop = null;

  constructor(button, meter) {
    Object.assign(this, { button, meter, label: button.textContent });
  }

  get isRecording() {
    return this.#stop !== null;
  }

  async toggle() {
    const stop = this.#stop;
    this.#stop = stop ? null : await startRecording(this.meter);
    this.button.textContent = stop ? this.label : "Stop";
    this.button.classList.toggle("active", !stop);
    return stop ? stop() : null;
  }
}

const decoded = new WeakMap();

export async function play(file, start = 0, end = undefined) {
  player ??= new AudioContext();
  if (!decoded.has(file)) {
    const buffer = await player.decodeAudioData(await file.arrayBuffer()).catch(() => {
      throw new Error("This browser cannot play that kind of file.");
    });
    decoded.set(file, buffer);
  }
  playing?.stop();
  playing = new AudioBufferSourceNode(player, { buffer: decoded.get(file) });
  playing.connect(player.destination);
  playing.start(0, start, end === undefined ? undefined : end - start);
}
