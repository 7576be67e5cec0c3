import { join } from 'node:path';
import { decodeText } from '../../lib/decode.ts';
import { messageOf } from '../../lib/errors.ts';
import { writeAtomic } from '../../lib/files.ts';
import { sha256 } from '../../lib/hash.ts';
import type { Log } from '../../lib/log.ts';
import { PINNED_CORES, type CoreBinary, type CoreName } from '../../upstreams/cores/core.ts';
import { inspectCore } from '../../upstreams/cores/version.ts';
import { filesIn } from './archive.ts';
import { executableName } from './locate.ts';
import { cacheFolder } from './options.ts';
import { sha256In, type Release } from './release.ts';
import type { Source } from './sources.ts';
import { installFolder } from './staging.ts';

/** What the cores look for beside themselves. */
const COMPANIONS = ['geoip.dat', 'geosite.dat', 'v2ctl', 'libcronet.so', 'libcronet.dll', 'LICENSE'];

export function releaseFolder(core: CoreName): string {
  return join(cacheFolder(), `${core}-${PINNED_CORES[core].version}`);
}

/** Fetches, verifies and unpacks a core. What it throws reads on from the source's label. */
export async function installRelease(release: Release, source: Source, log: Log): Promise<CoreBinary> {
  const { core } = release;
  const { archive, bytes, expected } = await readArchive(release, source);
  const actual = sha256(bytes);
  if (expected && actual !== expected) {
    throw new Error(`${archive} fails its checksum (SHA-256 ${actual}, expected ${expected})`);
  }

  const program = executableName(core);
  const files = await filesIn(bytes, [program, ...COMPANIONS]).catch((error: unknown) => {
    throw new Error(`${archive} cannot be unpacked: ${messageOf(error)}`);
  });
  if (!files.has(program)) throw new Error(`${archive} holds no ${program}`);
  const inspect = (folder: string): Promise<CoreBinary> => inspectCore(core, join(folder, program));
  const fill = async (folder: string): Promise<void> => {
    for (const [name, content] of files) {
      await writeAtomic(join(folder, name), content, name === program || name === 'v2ctl' ? 0o755 : 0o644);
    }
  };
  await installFolder(releaseFolder(core), fill, inspect);

  const binary = await inspect(releaseFolder(core));
  const done = `Installed ${core} ${binary.version} at ${binary.path}`;
  if (expected) log.info(`${done}; its checksum matches`);
  else log.warn(`${done}. It is unverified: no checksum could be had. The SHA-256 of ${archive} is ${actual}`);
  if (binary.version !== release.version) log.warn(`exitpool is tested with ${core} ${release.version}, not this one`);
  return binary;
}

async function readArchive(
  release: Release,
  source: Source,
): Promise<{ archive: string; bytes: Buffer; expected?: string }> {
  for (let each: Release | undefined = release; each; each = each.substitute) {
    const expected = await expectedDigest(each, source);
    const bytes = await source.read(each.archive);
    if (bytes) return { archive: each.archive, bytes, expected };
  }
  throw new Error(`it has no ${release.archive}`);
}

async function expectedDigest(release: Release, source: Source): Promise<string | undefined> {
  const file = await source.read(release.checksumFile);
  if (!file) {
    if (release.checksumPublished) throw new Error(`it has no ${release.checksumFile}`);
    return source.listedDigest?.(release.archive);
  }
  const digest = sha256In(decodeText(file));
  if (!digest) throw new Error(`${release.checksumFile} holds no SHA-256`);
  return digest;
}
