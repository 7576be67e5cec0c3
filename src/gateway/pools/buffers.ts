/**
 * A quiet connection holds no buffer: it reads into a shared one, and its few bytes are copied out. One that fills
 * that gets a large buffer of its own, so bulk data takes few system calls and no copy.
 */
const SHARED = Buffer.allocUnsafeSlow(16 * 1024);
const LARGE = 512 * 1024;
const KEPT_SPARE = 16;

const spare: Buffer[] = [];

export class ReadBuffer {
  readonly #size: number;
  #own?: Buffer;

  /** `limit` is the most that the connection may hold. */
  constructor(limit = LARGE) {
    this.#size = Math.min(limit, LARGE);
  }

  next(): Buffer {
    return this.#own ?? SHARED;
  }

  /** What was just read. It stays valid until `afterRead` is told that it has been written. */
  bytes(length: number): Buffer {
    return this.#own ? this.#own.subarray(0, length) : Buffer.from(SHARED.subarray(0, length));
  }

  afterRead(length: number, written: boolean): void {
    if (this.#own) {
      if (length < SHARED.length && written) this.release();
    } else if (length === SHARED.length && this.#size > length) {
      this.#own = (this.#size === LARGE && spare.pop()) || Buffer.allocUnsafeSlow(this.#size);
    }
  }

  release(): void {
    if (this.#own?.length === LARGE && spare.length < KEPT_SPARE) spare.push(this.#own);
    this.#own = undefined;
  }
}
