import { createCipheriv, createHash } from 'node:crypto';

const ZEROS = Buffer.alloc(64 * 1024);

/** `size` bytes that depend only on the seed and never repeat, so a lost, doubled or swapped piece shows. */
export function* seededChunks(size, seed = 0, chunkSize = ZEROS.length) {
  const key = createHash('md5').update(String(seed)).digest();
  const keystream = createCipheriv('aes-128-ctr', key, Buffer.alloc(16));
  const step = Math.min(chunkSize, ZEROS.length);
  for (let sent = 0; sent < size; sent += step) yield keystream.update(ZEROS.subarray(0, Math.min(step, size - sent)));
}

export function sha256(chunks) {
  const hash = createHash('sha256');
  for (const chunk of Buffer.isBuffer(chunks) ? [chunks] : chunks) hash.update(chunk);
  return hash.digest('hex');
}

/** The SHA-256 of what the origin serves at `/bytes/SIZE?seed=SEED`. */
export const checksum = (size, seed = 0) => sha256(seededChunks(size, seed));
