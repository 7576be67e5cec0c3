/** Links that stall do so within the first tens of kilobytes, so later bytes are not looked at. */
const WATCHED_BYTES = 256 * 1024;
const TLS_RECORD_HEADER = 5;
const HAS_BODY = /^HTTP\/1\.\d (?!1|204|304)/;

/**
 * Follows an answer's framing far enough to tell a pause from a stall: silence between two TLS records or after
 * a whole HTTP body is an idle connection, and silence inside one is not.
 */
export class Framing {
  readonly opensWithTls: boolean;
  #kind: 'unknown' | 'tls' | 'http' | 'unwatched' = 'unknown';
  #seen = 0;
  /** Bytes still due in the current record or body. */
  #due = 0;
  #headerBytes = 0;
  #recordLength = 0;

  /** `request` is what the app sent first. */
  constructor(request?: Buffer) {
    this.opensWithTls = request !== undefined && isHandshake(request);
    // The reply to HEAD gives the length of a body that never comes.
    if (request?.toString('latin1', 0, 5) === 'HEAD ') this.#kind = 'unwatched';
  }

  get isWatched(): boolean {
    return this.#kind !== 'unwatched';
  }

  get isInsideFrame(): boolean {
    return this.isWatched && (this.#due > 0 || this.#headerBytes > 0);
  }

  take(bytes: Buffer): void {
    if (this.#kind === 'unknown') this.#begin(bytes);
    else if (this.#kind === 'http') this.#due -= bytes.length;
    if (this.#kind === 'tls') this.#followRecords(bytes);
    this.#seen += bytes.length;
    if (this.#seen > WATCHED_BYTES || (this.#kind === 'http' && this.#due <= 0)) this.#kind = 'unwatched';
  }

  #begin(bytes: Buffer): void {
    this.#kind = isHandshake(bytes) ? 'tls' : 'unwatched';
    if (!HAS_BODY.test(bytes.toString('latin1', 0, 12))) return;
    const bodyAt = bytes.indexOf('\r\n\r\n') + 4;
    const length = /^content-length: *(\d+)/im.exec(bytes.toString('latin1', 0, bodyAt))?.[1];
    if (length === undefined) return;
    this.#kind = 'http';
    this.#due = Number(length) - (bytes.length - bodyAt);
  }

  #followRecords(bytes: Buffer): void {
    for (let at = 0; at < bytes.length;) {
      if (this.#due > 0) {
        const skipped = Math.min(this.#due, bytes.length - at);
        this.#due -= skipped;
        at += skipped;
        continue;
      }
      // The header's last two bytes are the record's length.
      this.#recordLength = ((this.#recordLength << 8) | bytes.readUInt8(at++)) & 0xffff;
      this.#headerBytes = (this.#headerBytes + 1) % TLS_RECORD_HEADER;
      if (this.#headerBytes === 0) this.#due = this.#recordLength;
    }
  }
}

function isHandshake(bytes: Buffer): boolean {
  return bytes[0] === 22 && bytes[1] === 3;
}
