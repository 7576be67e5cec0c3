import type { Duplex } from 'node:stream';

/** A message at the start of some bytes; undefined while it is incomplete. A parser throws at what cannot become one. */
export type Parsed<Value> = { value: Value; length: number } | undefined;

const NOTHING = Buffer.alloc(0);
/** Past this the client waits until its connection has somewhere to go. */
const MAX_HELD = 32 * 1024;

/** Holds what a client sends during the handshake, and until its connection is carried. */
export class Intake {
  readonly stream: Duplex;
  bytes: Buffer = NOTHING;
  #wake?: (hasMore: boolean) => void;

  constructor(stream: Duplex, head: Buffer = NOTHING) {
    this.stream = stream;
    this.bytes = head;
    stream.on('data', this.#take).on('end', this.#over).on('close', this.#over);
  }

  /** Takes one message off the front. Gives undefined if the client goes first. */
  async read<Value>(parse: (bytes: Buffer) => Parsed<Value>): Promise<Value | undefined> {
    for (;;) {
      const parsed = this.bytes.length > 0 ? parse(this.bytes) : undefined;
      if (parsed) {
        this.bytes = parsed.length === this.bytes.length ? NOTHING : this.bytes.subarray(parsed.length);
        return parsed.value;
      }
      if (!(await this.more())) return undefined;
    }
  }

  /** Waits for further bytes, and says whether some came. */
  more(timeoutMs?: number): Promise<boolean> {
    const { stream } = this;
    if (stream.readableEnded || stream.destroyed || this.bytes.length >= MAX_HELD) return Promise.resolve(false);
    return new Promise((resolve) => {
      const timer = timeoutMs === undefined ? undefined : setTimeout(this.#over, timeoutMs);
      this.#wake = (hasMore) => {
        this.#wake = undefined;
        clearTimeout(timer);
        resolve(hasMore);
      };
    });
  }

  /** Gives what is held. The caller must listen for data, and resume the stream, in the same turn. */
  release(): Buffer {
    this.stream.off('data', this.#take).off('end', this.#over).off('close', this.#over);
    const { bytes } = this;
    this.bytes = NOTHING;
    return bytes;
  }

  readonly #take = (chunk: Buffer): void => {
    this.bytes = this.bytes.length === 0 ? chunk : Buffer.concat([this.bytes, chunk]);
    if (this.bytes.length >= MAX_HELD) this.stream.pause();
    this.#wake?.(true);
  };

  readonly #over = (): void => this.#wake?.(false);
}
