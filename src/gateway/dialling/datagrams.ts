/** Datagrams in a stream, each behind its length, as VLESS carries them. */
const LENGTH_BYTES = 2;
/** v2ray's buffers hold 2,048 bytes, its own headers included. */
const LARGEST_THROUGH_EXITS = 1900;

export function framed(message: Buffer): Buffer {
  return Buffer.concat([Buffer.from([message.length >> 8, message.length & 255]), message]);
}

/** Gives a function that takes the stream, in any pieces. */
export function unframe(onMessage: (message: Buffer) => void): (chunk: Buffer) => void {
  let held: Buffer = Buffer.alloc(0);
  return (chunk) => {
    held = held.length === 0 ? chunk : Buffer.concat([held, chunk]);
    for (let end; held.length >= LENGTH_BYTES && held.length >= (end = LENGTH_BYTES + held.readUInt16BE());) {
      const message = held.subarray(LENGTH_BYTES, end);
      held = held.subarray(end);
      onMessage(message);
    }
  };
}

/** Whole frames, without those that v2ray cannot carry: one of them would hold up all that follow. */
export function withoutOversized(frames: Buffer): Buffer {
  if (frames.length <= LARGEST_THROUGH_EXITS) return frames;
  const kept: Buffer[] = [];
  unframe((message) => message.length <= LARGEST_THROUGH_EXITS && kept.push(framed(message)))(frames);
  return Buffer.concat(kept);
}
