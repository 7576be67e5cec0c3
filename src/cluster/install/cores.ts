import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { CORE_NAMES, PINNED_CORES, type CoreBinary, type CoreName } from '../../upstreams/cores/core.ts';
import { inspectCore } from '../../upstreams/cores/version.ts';
import { unpacked } from './debian.ts';
import { installRelease, releaseFolder } from './from-release.ts';
import { locate, pathFolders } from './locate.ts';
import type { InstallOptions } from './options.ts';
import { installOsPackage } from './os-package.ts';
import { releaseOf, releaseUrl, type Release } from './release.ts';
import { sourcesFor } from './sources.ts';

export interface CoresAtHand {
  cores: CoreBinary[];
  /** For each wanted core that is missing or outdated: why, and the ways round. Several lines. */
  failures: Partial<Record<CoreName, string>>;
}

/** Gives every core that is at hand, after installing the wanted ones that were missing or outdated. */
export async function ensureCores(wanted: CoreName[], options: InstallOptions): Promise<CoresAtHand> {
  const found = await Promise.all(CORE_NAMES.map((name) => findCore(name, options)));
  const result: CoresAtHand = { cores: [], failures: {} };
  for (const [index, name] of CORE_NAMES.entries()) {
    const atHand = found[index];
    const isDue = wanted.includes(name) && (!atHand || atHand.outdated);
    const outcome = isDue ? await install(name, options, atHand) : atHand;
    if (typeof outcome === 'string') result.failures[name] = outcome;
    const core = typeof outcome === 'string' ? atHand : outcome;
    if (core) result.cores.push(core);
  }
  return result;
}

/** v2ray is the core that a first start gets, since the system's packages have it too. The demo's servers run on it. */
export function needsV2ray(atHand: CoreBinary[], demo = false): boolean {
  return demo || atHand.length === 0;
}

/** The profile's path, else the first copy on PATH or in the cache that is as new as the pinned one, else the first. */
async function findCore(name: CoreName, { binaries, log }: InstallOptions): Promise<CoreBinary | undefined> {
  const chosen = binaries[name];
  if (chosen !== undefined) {
    return inspectCore(name, chosen).catch((error: unknown) => {
      throw new ExitpoolError('bad_input', `binaries.${name}: ${messageOf(error)}`);
    });
  }
  const packaged = name === 'v2ray' ? unpacked(name) : undefined;
  const paths = locate(name, [...pathFolders(), releaseFolder(name)]).concat(packaged?.path ?? []);
  let older: CoreBinary | undefined;
  for (const path of paths) {
    try {
      const core = await inspectCore(name, path);
      if (core.version.localeCompare(PINNED_CORES[name].version, 'en', { numeric: true }) >= 0) return core;
      // What was installed as the pinned release would be no newer the next time. The system's v2ray serves as it is.
      const isFinal = name === 'v2ray' || path.startsWith(releaseFolder(name));
      if (!older || (older.outdated && isFinal)) older = isFinal ? core : { ...core, outdated: true };
    } catch (error) {
      log.warn(`Passing over a copy of ${name}: ${messageOf(error)}`);
    }
  }
  return older;
}

/** Gives the core, or the text of the failure. */
async function install(name: CoreName, options: InstallOptions, older?: CoreBinary): Promise<CoreBinary | string> {
  const { log, signal } = options;
  const causes = options.auto ? [] : ['install.auto is off, so nothing is downloaded'];
  const failedAt = (place: string, error: unknown): undefined => {
    signal?.throwIfAborted();
    causes.push(`${place}: ${messageOf(error)}`);
    log.info(`No ${name} from ${causes.at(-1)}`);
  };

  const release = releaseOf(name);
  if (release) {
    for (const source of sourcesFor(release, options)) {
      log.info(`Getting ${name} ${release.version} from ${source.label}`);
      const core = await installRelease(release, source, log).catch((error: unknown) => failedAt(source.label, error));
      if (core) return core;
    }
  } else {
    causes.push(`exitpool knows no release of it for ${process.platform} on ${process.arch}`);
  }
  if (name === 'v2ray' && options.auto) {
    await installOsPackage(name, options).catch((error: unknown) => failedAt("the system's packages", error));
    const core = await findCore(name, options);
    if (core) return core;
  }
  const indented = (lines: string[]): string[] => lines.map((line) => `  ${line}`);
  const ways = indented(waysRound(name, release));
  const failure = older
    ? `${name} ${PINNED_CORES[name].version} could not be installed, so the older ${older.version} at ${older.path} stays in use.`
    : `${name} could not be installed.`;
  return [failure, ...indented(causes), 'Any one of these will do:', ...ways].join('\n');
}

function waysRound(name: CoreName, release: Release | undefined): string[] {
  const own = `a copy of your own: put ${name} on PATH, or set binaries.${name}`;
  if (!release) return [own];
  const checksum = release.checksumPublished ? ' and its .dgst file' : '';
  return [
    'a mirror of github.com: set install.mirror in the profile, or EXITPOOL_MIRROR',
    'a proxy: set install.proxy, or HTTPS_PROXY',
    'a working exit: add a server that an installed core can run, and the download is tried through it',
    `an offline folder: put ${releaseUrl(release)}/${release.archive}${checksum} in one, and set install.folder`,
    own,
  ];
}
