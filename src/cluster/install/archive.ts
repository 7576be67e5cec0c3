import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';

const MAX_UNPACKED_BYTES = 512 * 2 ** 20;

/**
 * The files of a .zip or .tar.gz whose names are in `wanted`, whatever folder they are in.
 * The archive's own paths, links and modes are never used, so it cannot place anything.
 */
export async function filesIn(archive: Uint8Array, wanted: string[]): Promise<Map<string, Uint8Array>> {
  const isWanted = (path: string): boolean => wanted.includes(lastPart(path));
  const isGzip = archive[0] === 0x1f && archive[1] === 0x8b;
  const entries = await (isGzip ? tarEntries : zipEntries)(archive, isWanted);
  return new Map(entries.map(([path, content]) => [lastPart(path), content]));
}

type Entry = [path: string, content: Uint8Array];

async function zipEntries(archive: Uint8Array, isWanted: (path: string) => boolean): Promise<Entry[]> {
  const { unzipSync } = await import('fflate');
  let bytes = 0;
  const filter = ({ name, originalSize }: { name: string; originalSize: number }): boolean => {
    if (!isWanted(name)) return false;
    bytes += originalSize;
    if (bytes > MAX_UNPACKED_BYTES) throw new Error('it unpacks to more than 512 MiB');
    return true;
  };
  return Object.entries(unzipSync(archive, { filter }));
}

async function tarEntries(archive: Uint8Array, isWanted: (path: string) => boolean): Promise<Entry[]> {
  const { parseTar } = await import('nanotar');
  const tar = await promisify(gunzip)(archive, { maxOutputLength: MAX_UNPACKED_BYTES });
  // The parser reads a whole ArrayBuffer, and a small Buffer is only a part of a shared one.
  return parseTar(new Uint8Array(tar)).flatMap(({ name, type, data }): Entry[] =>
    type === 'file' && data && isWanted(name) ? [[name, data]] : [],
  );
}

function lastPart(path: string): string {
  return path.split(/[\\/]/).at(-1) ?? '';
}
