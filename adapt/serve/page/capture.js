// Runs on the audio thread, and hands the microphone's samples to the page, some 20 times a second.

const BLOCKS = 16; // of 128 samples

registerProcessor("capture", class extends AudioWorkletProcessor {
  #piece = new Float32Array(128 * BLOCKS);
  #filled = 0;

  process([[samples]]) {
    if (!samples) return true;
    this.#piece.set(samples, this.#filled);
    this.#filled = (this.#filled + samples.length) % this.#piece.length;
    if (!this.#filled) this.port.postMessage(this.#piece.slice());
    return true;
  }
});
