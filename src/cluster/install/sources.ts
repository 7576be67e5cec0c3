import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { readIfPresent } from '../../lib/files.ts';
import { download } from '../../lib/net/download.ts';
import { routeLabel, routesTo, type Route } from '../../lib/net/route.ts';
import type { InstallOptions } from './options.ts';
import { GITHUB, releaseUrl, type Release } from './release.ts';

/** One place to get a release's files from, by one route. */
export interface Source {
  /** For messages; holds no secret. */
  label: string;
  /** Undefined when the source answers that it has no such file. */
  read(file: string): Promise<Buffer | undefined>;
  /** An archive's SHA-256 as the site itself lists it. */
  listedDigest?(archive: string): Promise<string | undefined>;
}

const ARCHIVE_LIMITS = { timeoutMs: 15 * 60_000, maxBytes: 200 * 2 ** 20 };
/** A checksum is asked for first, so this is also how long a blocked route can hold things up. */
const SMALL_FILE_LIMITS = { timeoutMs: 15_000, maxBytes: 4 * 2 ** 20 };

/** In the order to try them. With a mirror, GitHub is never asked. */
export function sourcesFor(release: Release, options: InstallOptions): Source[] {
  const { folder, auto, signal } = options;
  const local = folder === undefined ? [] : [folderSource(folder)];
  if (!auto) return local;
  const mirror = mirrorOf(options);
  const site: Site = mirror
    ? { folders: [releaseUrl(release, mirror), mirror] }
    : { folders: [releaseUrl(release)], api: 'https://api.github.com' };
  return [...local, ...routesTo(mirror ?? GITHUB, options).map((route) => webSource(release, site, route, signal))];
}

function mirrorOf(options: InstallOptions): string | undefined {
  const mirror = (options.mirror ?? process.env.EXITPOOL_MIRROR)?.trim();
  if (!mirror) return undefined;
  if (/^https?:\/\//i.test(mirror) && URL.canParse(mirror)) return mirror.replace(/\/+$/, '');
  const place = options.mirror === undefined ? 'EXITPOOL_MIRROR' : 'install.mirror';
  throw new ExitpoolError('bad_input', `${place} must be a URL that starts with http:// or https://`);
}

function folderSource(folder: string): Source {
  return {
    label: `the folder ${folder}`,
    async read(file): Promise<Buffer | undefined> {
      const path = join(folder, file);
      // The reading says what is wrong, if anything is.
      const found = await stat(path).catch(() => undefined);
      if (found && found.size > ARCHIVE_LIMITS.maxBytes) throw new Error(`${file} is larger than 200 MiB`);
      return readIfPresent(path);
    },
  };
}

interface Site {
  /** URLs under which the files may be. */
  folders: [string, ...string[]];
  api?: string;
}

const releaseListing = z.object({ assets: z.array(z.object({ name: z.string(), digest: z.string().nullish() })) });

export function webSource(release: Release, { folders, api }: Site, route: Route, signal?: AbortSignal): Source {
  const label = routeLabel(new URL(folders[0]), route);
  // A download's error opens with the same words as the label, which the caller adds.
  const unlabelled = (error: unknown): never => {
    throw new Error(messageOf(error).replace(`${label}: `, ''));
  };
  return {
    label,
    async read(file): Promise<Buffer | undefined> {
      const limits = [release.archive, release.substitute?.archive].includes(file) ? ARCHIVE_LIMITS : SMALL_FILE_LIMITS;
      for (const folder of folders) {
        const { status, body } = await download(`${folder}/${file}`, { route, ...limits, signal }).catch(unlabelled);
        if (status === 200) return body;
        // Object stores say 403 for a file that they do not have.
        if (status !== 404 && status !== 403) throw new Error(`it answered HTTP ${status} for ${file}`);
      }
      return undefined;
    },
    async listedDigest(archive): Promise<string | undefined> {
      if (!api) return undefined;
      try {
        const url = `${api}/repos/${release.repository}/releases/tags/v${release.version}`;
        const { body } = await download(url, { route, ...SMALL_FILE_LIMITS, signal });
        const { assets } = releaseListing.parse(JSON.parse(body.toString()));
        return assets.find(({ name }) => name === archive)?.digest?.match(/^sha256:([0-9a-f]{64})$/)?.[1];
      } catch {
        // The API is rate-limited, and blocked in places where downloads work.
        return undefined;
      }
    },
  };
}
