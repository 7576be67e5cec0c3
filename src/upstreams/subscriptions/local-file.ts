import { createReadStream } from 'node:fs';
import { ExitpoolError, messageOf, systemCode } from '../../lib/errors.ts';
import { collect } from '../../lib/net/download.ts';
import { MAX_BODY_BYTES } from './formats/limits.ts';

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  ENOTDIR: 'there is no such file',
  EISDIR: 'it is a folder, not a file',
  EACCES: 'permission denied',
};

export async function readLocalFile(path: string): Promise<Buffer> {
  try {
    return await collect(createReadStream(path, { highWaterMark: 1 << 20 }), MAX_BODY_BYTES);
  } catch (error) {
    const code = error instanceof ExitpoolError ? undefined : systemCode(error);
    throw new ExitpoolError('bad_input', `cannot read ${path}: ${code ? (CAUSES[code] ?? code) : messageOf(error)}`);
  }
}
