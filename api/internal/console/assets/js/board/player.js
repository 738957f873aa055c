// Decodes Opus frames with WebCodecs, and plays them evenly however they arrive.

const CONFIG = { codec: 'opus', sampleRate: 48000, numberOfChannels: 1 };
const FRAME_US = 20_000;
// Seconds of speech to gather before playing, and the most by which it may fall behind.
const CUSHION = 0.15;
const MAX_DELAY = 4;

/** Says why this page cannot play, if it cannot. */
export async function obstacle() {
  if (!isSecureContext) return 'Browsers decode audio only on a secure page. Open the console over HTTPS (set api.tls), or at 127.0.0.1.';
  if (!window.AudioDecoder || !(await AudioDecoder.isConfigSupported(CONFIG)).supported) {
    return 'This browser cannot decode Opus with WebCodecs. Use one that can, such as a current Chromium.';
  }
  return null;
}

export class Player {
  #context = new AudioContext({ sampleRate: CONFIG.sampleRate });
  #decoder = null;
  #frames = 0;
  #playhead = 0;

  play(frame) {
    // A decoder closes for good on a bad frame, or when the browser reclaims an idle one.
    if (this.#decoder?.state !== 'configured') {
      this.#decoder = new AudioDecoder({ output: audio => this.#schedule(audio), error: error => console.warn(error) });
      this.#decoder.configure(CONFIG);
    }
    this.#decoder.decode(new EncodedAudioChunk({ type: 'key', timestamp: this.#frames++ * FRAME_US, data: frame }));
  }

  #schedule(audio) {
    const buffer = this.#context.createBuffer(1, audio.numberOfFrames, audio.sampleRate);
    audio.copyTo(buffer.getChannelData(0), { planeIndex: 0, format: 'f32-planar' });
    audio.close();
    const now = this.#context.currentTime;
    if (this.#playhead > now + MAX_DELAY) return;
    if (this.#playhead <= now) this.#playhead = now + CUSHION;
    const source = new AudioBufferSourceNode(this.#context, { buffer });
    source.connect(this.#context.destination);
    source.start(this.#playhead);
    this.#playhead += buffer.duration;
  }

  close() {
    if (this.#decoder?.state === 'configured') this.#decoder.close();
    this.#context.close();
  }
}
