import { readdir, readFile, realpath, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Scalar, stringify } from 'yaml';
import { importClash } from '../../config/import/import.ts';
import { readClashSource } from '../../config/import/source.ts';
import { grouped } from '../../config/import/write.ts';
import { parseProfile } from '../../config/profile/load.ts';
import { ExitpoolError, messageOf, systemCode } from '../../lib/errors.ts';
import { makePrivateDir, writeAtomic } from '../../lib/files.ts';
import { createLog } from '../../lib/log.ts';
import { PACKAGE_ROOT } from '../../lib/package.ts';
import { didYouMean, plural, printable, someOf } from '../../lib/text.ts';
import { formatLink, parseLink } from '../../upstreams/protocols/link.ts';
import type { SubscriptionSource } from '../../upstreams/sources.ts';
import { readArgument, sourcesFromArguments } from '../../upstreams/subscriptions/arguments.ts';
import { print, upCommand, type Common } from '../options.ts';

type InitOptions = Pick<Common, 'profile' | 'dir' | 'json'> & { preset?: string; import?: string; force?: boolean };

interface Gathered {
  links: string[];
  subscriptions: readonly SubscriptionSource[];
  /** How many servers were read. Those behind a URL are not among them, as nothing is fetched. */
  servers: number;
  problems: { place: string; message: string }[];
}

const PRESETS = join(PACKAGE_ROOT, 'profiles');
const PRESET_ENDING = '.example.yaml';
/** As a URL, since editors end a path at its first space. */
const SCHEMA_LINE = `# yaml-language-server: $schema=${pathToFileURL(join(PACKAGE_ROOT, 'packaging/profile.schema.json')).href}\n`;
const MAX_PROBLEMS_SHOWN = 20;

/** Writes a commented profile: a preset, with the user's sources filled in. */
export async function init(sources: string[], options: InitOptions): Promise<void> {
  if (options.import !== undefined) return initFromClash(options.import, sources, options);
  const { profile } = options;
  const preset = await readPreset(options.preset ?? 'minimal');
  const gathered = await gather(sources);
  const { subscriptions, servers, problems } = gathered;
  const log = createLog();
  for (const { place, message } of problems.slice(0, MAX_PROBLEMS_SHOWN)) log.warn(`${place}: ${message}`);
  if (problems.length > MAX_PROBLEMS_SHOWN) log.warn(`and ${problems.length - MAX_PROBLEMS_SHOWN} more`);
  const urls = subscriptions.filter(({ url }) => url).length;
  const isEmpty = servers + urls === 0;
  if (isEmpty && sources.length > 0)
    throw new ExitpoolError('bad_input', 'No server is usable, so nothing was written');

  await save(SCHEMA_LINE + fillIn(preset, gathered, dirname(profile)), options);

  const next = upCommand(options);
  const counts = [servers > 0 && plural(servers, 'server'), urls > 0 && plural(urls, 'subscription URL')];
  const wrote = `Wrote ${printable(profile)} with ${counts.filter(Boolean).join(' and ') || 'no servers yet'}.`;
  const then = `${isEmpty ? 'Add your links to it, then run' : 'Next'}: ${printable(next)}`;
  print(options, { profile, servers, subscriptions: subscriptions.length, problems, next }, () => `${wrote}\n${then}`);
}

/** Writes a Clash profile over in exitpool's words, and lists every line that differs. */
async function initFromClash(argument: string, sources: string[], options: InitOptions): Promise<void> {
  const { profile } = options;
  if (sources.length > 0 || options.preset !== undefined)
    throw new ExitpoolError(
      'bad_input',
      '--import writes the whole profile, so it takes no other source and no --preset',
    );
  const paths = await Promise.all([argument, profile].map((path) => realpath(path).catch(() => undefined)));
  if (paths[0] && paths[0] === paths[1])
    throw new ExitpoolError(
      'bad_input',
      `${profile}: this is the Clash profile itself. Name another file with --profile`,
    );
  const { name, bytes, ...origin } = await readClashSource(argument);
  const { text, notes, counts } = placing(name, () => importClash(bytes, { ...origin, destination: dirname(profile) }));
  const log = createLog();
  for (const { line, message } of grouped(notes)) log.warn(`${name}:${line}: ${message}`);
  if (counts.servers + counts.subscriptions === 0)
    throw new ExitpoolError('bad_input', 'No server is usable, so nothing was written');
  placing(`${name} would not make a valid profile, so nothing was written`, () => parseProfile(text, ''));

  await save(SCHEMA_LINE + text, options);

  const next = upCommand(options);
  const held = Object.entries(counts).flatMap(([key, count]) =>
    count > 0 ? plural(count, key.replace('_', ' ').slice(0, -1)) : [],
  );
  const differing = new Set(notes.map(({ line }) => line)).size;
  const lines = [
    `Wrote ${printable(profile)} with ${someOf(held, held.length)}.`,
    ...(differing > 0
      ? [`${plural(differing, 'line')} could not be carried over as written. The profile ends with that list.`]
      : []),
    `Next: ${printable(next)}`,
  ];
  const problems = notes.map(({ line, message }) => ({ place: `${name}:${line}`, line, message }));
  print(options, { profile, ...counts, problems, next }, () => lines.join('\n'));
}

/** Puts `place` before what is wrong, in place of any line of a profile that was never written. */
function placing<T>(place: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ExitpoolError
      ? new ExitpoolError(error.code, `${place}: ${error.message.replace(/^:\d+: /gm, '')}`)
      : error;
  }
}

async function readPreset(name: string): Promise<string> {
  const files = (await readdir(PRESETS)).filter((file) => file.endsWith(PRESET_ENDING));
  const known = files.map((file) => file.slice(0, -PRESET_ENDING.length));
  if (known.includes(name.toLowerCase())) return readFile(join(PRESETS, name.toLowerCase() + PRESET_ENDING), 'utf8');
  const message = `There is no preset "${printable(name)}".${didYouMean(name, known)} Presets: ${known.join(', ')}`;
  throw new ExitpoolError('bad_input', message);
}

/** A bad link is kept as well as reported, so that it can be mended in the profile. */
async function gather(args: string[]): Promise<Gathered> {
  const named = args.filter((arg) => arg !== '-');
  const { upstreams, subscriptions } = sourcesFromArguments(named, process.cwd());
  const links = upstreams.map(({ link }) => link.reveal());
  const gathered: Gathered = { links, subscriptions, servers: 0, problems: [] };
  for (const { link, place } of upstreams) {
    try {
      parseLink(link.reveal());
      gathered.servers++;
    } catch (error) {
      gathered.problems.push({ place, message: messageOf(error) });
    }
  }
  const files = subscriptions.flatMap(({ file }) => file ?? []);
  for (const source of args.includes('-') ? [...files, '-'] : files) {
    const reading = await readArgument(source, { ownProxies: [] });
    const name = source === '-' ? 'standard input' : source;
    gathered.servers += reading.upstreams.length;
    if (reading.rest) gathered.problems.unshift({ place: name, message: reading.rest });
    for (const { line, message } of reading.problems) gathered.problems.push({ place: `${name}:${line}`, message });
    // Standard input cannot be read again, so its servers go into the profile itself.
    if (source === '-') for (const upstream of reading.upstreams) links.push(formatLink(upstream));
  }
  return gathered;
}

/** A preset leaves both keys empty. They are replaced as text, since a YAML round trip would move its comments. */
function fillIn(preset: string, { links, subscriptions }: Gathered, folder: string): string {
  const lists = {
    upstreams: links.map(literal),
    subscriptions: subscriptions.map(({ name, url, file = '' }) => ({
      name: literal(name),
      ...(url ? { url: literal(url.reveal()) } : { file: literal(relative(folder, file).replace(/^~/, './~')) }),
    })),
  };
  return preset.replace(/^(upstreams|subscriptions):$/gm, (line, key: keyof typeof lists) =>
    lists[key].length > 0 ? stringify({ [key]: lists[key] }, { lineWidth: 0 }).trimEnd() : line,
  );
}

/** A value that reads back as this very text: quoted, with `${` escaped. */
function literal(text: string): Scalar {
  return Object.assign(new Scalar(text.replaceAll('${', () => '$${')), { type: Scalar.QUOTE_SINGLE });
}

async function save(text: string, { profile, force }: InitOptions): Promise<void> {
  try {
    await makePrivateDir(dirname(profile));
    await (force ? writeAtomic(profile, text) : writeFile(profile, text, { flag: 'wx', mode: 0o600 }));
  } catch (error) {
    const exists = systemCode(error) === 'EEXIST' && (error as NodeJS.ErrnoException).path === profile;
    const cause = exists ? 'it exists already. Add --force to replace it' : `cannot write it: ${messageOf(error)}`;
    throw new ExitpoolError('bad_input', `${profile}: ${cause}`);
  }
}
