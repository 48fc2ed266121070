// The sounds of alarms. A browser plays none until someone has clicked or typed in the page.
// Event: "change", when that block is lifted.

// Each is a list of pitches in Hz, 0.18 s long; 0 is a rest.
const TUNES = { 1: [988, 740, 988, 740, 0, 0, 0, 0, 0, 0], 2: [740, 0, 740], 3: [587] };
const NOTE_S = 0.18;

class Siren extends EventTarget {
  #audio = null;
  #ringing = null;

  get #context() {
    if (!this.#audio) {
      this.#audio = new AudioContext();
      this.#audio.onstatechange = () => this.dispatchEvent(new Event("change"));
      for (const name of ["pointerup", "keydown"]) addEventListener(name, () => this.#audio.resume(), true);
    }
    return this.#audio;
  }

  get isBlocked() {
    return this.#context.state !== "running";
  }

  /** Sound takes a moment to start, so a page that may chime says so beforehand. */
  prepare() {
    void this.#context;
  }

  #play(level, loop) {
    const { sampleRate, destination } = this.#context;
    const [tune, length] = [TUNES[level], Math.round(sampleRate * NOTE_S)];
    const buffer = new AudioBuffer({ length: tune.length * length, sampleRate });
    const wave = buffer.getChannelData(0);
    for (let at = 0; at < wave.length; at++) {
      const fade = Math.min(1, 8 * Math.sin((Math.PI * (at % length)) / length));
      wave[at] = 0.3 * fade * Math.sin((2 * Math.PI * tune[Math.floor(at / length)] * at) / sampleRate);
    }
    const source = new AudioBufferSourceNode(this.#context, { buffer, loop });
    source.connect(destination);
    source.start();
    return source;
  }

  /** A loop and no timer, since timers all but stop in a tab that is not in front. */
  ring(on) {
    if (on === Boolean(this.#ringing)) return;
    this.#ringing?.stop();
    this.#ringing = on ? this.#play(1, true) : null;
  }

  chime(level) {
    if (!this.isBlocked && !this.#ringing) this.#play(level, false);
  }
}

export const siren = new Siren();
