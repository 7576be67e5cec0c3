/** An idle connection holds a small buffer. One that fills it gets a large one, so bulk data takes few system calls. */
const SMALL = 4 * 1024;
const LARGE = 512 * 1024;
const KEPT_SPARE = 16;

const spare: Buffer[] = [];

/** The buffer that one socket reads into. Its bytes are written on from there, never copied. */
export class ReadBuffer {
  #small = Buffer.allocUnsafeSlow(SMALL);
  #current = this.#small as Buffer;

  readonly next = (): Buffer => this.#current;

  /** `written` says that the kernel has taken the bytes, so that their buffer may serve another socket. */
  afterRead(length: number, written: boolean): void {
    if (this.#current === this.#small) {
      if (length === SMALL) this.#current = spare.pop() ?? Buffer.allocUnsafeSlow(LARGE);
    } else if (length < SMALL && written) {
      this.release();
    }
  }

  release(): void {
    if (this.#current !== this.#small && spare.length < KEPT_SPARE) spare.push(this.#current);
    this.#current = this.#small;
  }
}
