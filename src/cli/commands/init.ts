import { readdir, readFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { Scalar, stringify } from 'yaml';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { createLog } from '../../lib/log.ts';
import { PACKAGE_ROOT } from '../../lib/package.ts';
import { didYouMean, plural, printable } from '../../lib/text.ts';
import { formatLink } from '../../upstreams/protocols/link.ts';
import { parseLine, proxyProtocolIn } from '../../upstreams/protocols/proxy-draft.ts';
import type { SubscriptionSource } from '../../upstreams/sources.ts';
import { readArgument, sourcesFromArguments } from '../../upstreams/subscriptions/arguments.ts';
import type { ProxyProtocol } from '../../upstreams/upstream.ts';
import { print, upCommand } from '../options.ts';
import { saveProfile, type InitOptions } from '../new-profile.ts';
import { initFromClash } from './init-import.ts';

interface Gathered {
  links: string[];
  subscriptions: readonly SubscriptionSource[];
  /** How many servers were read. Those behind a URL are not among them, as nothing is fetched. */
  servers: number;
  problems: { place: string; message: string }[];
}

const PRESETS = join(PACKAGE_ROOT, 'profiles');
const PRESET_ENDING = '.example.yaml';
const MAX_PROBLEMS_SHOWN = 20;

/** Writes a commented profile: a preset, with the user's sources filled in. */
export async function init(sources: string[], options: InitOptions): Promise<void> {
  if (options.import !== undefined) return initFromClash(options.import, sources, options);
  const { profile } = options;
  const preset = await readPreset(options.preset ?? 'minimal');
  const gathered = await gather(sources, proxyProtocolIn(options.protocol, '--protocol'));
  const { subscriptions, servers, problems } = gathered;
  const log = createLog();
  for (const { place, message } of problems.slice(0, MAX_PROBLEMS_SHOWN)) log.warn(`${place}: ${message}`);
  if (problems.length > MAX_PROBLEMS_SHOWN) log.warn(`and ${problems.length - MAX_PROBLEMS_SHOWN} more`);
  const urls = subscriptions.filter(({ url }) => url).length;
  const isEmpty = servers + urls === 0;
  if (isEmpty && sources.length > 0)
    throw new ExitpoolError('bad_input', 'No server is usable, so nothing was written');

  await saveProfile(fillIn(preset, gathered, dirname(profile)), options);

  const next = upCommand(options);
  const counts = [servers > 0 && plural(servers, 'server'), urls > 0 && plural(urls, 'subscription URL')];
  const wrote = `Wrote ${printable(profile)} with ${counts.filter(Boolean).join(' and ') || 'no servers yet'}.`;
  const then = `${isEmpty ? 'Add your links to it, then run' : 'Next'}: ${printable(next)}`;
  print(options, { profile, servers, subscriptions: subscriptions.length, problems, next }, () => `${wrote}\n${then}`);
}

async function readPreset(name: string): Promise<string> {
  const files = (await readdir(PRESETS)).filter((file) => file.endsWith(PRESET_ENDING));
  const known = files.map((file) => file.slice(0, -PRESET_ENDING.length));
  if (known.includes(name.toLowerCase())) return readFile(join(PRESETS, name.toLowerCase() + PRESET_ENDING), 'utf8');
  const message = `There is no preset "${printable(name)}".${didYouMean(name, known)} Presets: ${known.join(', ')}`;
  throw new ExitpoolError('bad_input', message);
}

/** A bad link is kept as well as reported, so that it can be mended in the profile. */
async function gather(args: string[], protocol?: ProxyProtocol): Promise<Gathered> {
  const named = args.filter((arg) => arg !== '-');
  const { upstreams, subscriptions } = sourcesFromArguments(named, process.cwd());
  const links = upstreams.map(({ link }) => link.reveal());
  const gathered: Gathered = {
    links,
    subscriptions: subscriptions.map((each) => ({ ...each, protocol })),
    servers: 0,
    problems: [],
  };
  for (const [index, { link, place }] of upstreams.entries()) {
    try {
      const upstream = parseLine(link.reveal(), protocol);
      if (protocol && upstream.protocolAssumed) links[index] = formatLink(upstream);
      gathered.servers++;
    } catch (error) {
      gathered.problems.push({ place, message: messageOf(error) });
    }
  }
  const files = subscriptions.flatMap(({ file }) => file ?? []);
  for (const source of args.includes('-') ? [...files, '-'] : files) {
    const reading = await readArgument(source, { ownProxies: [], protocol });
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
    subscriptions: subscriptions.map(({ name, url, file = '', protocol }) => ({
      name: literal(name),
      ...(url ? { url: literal(url.reveal()) } : { file: literal(relative(folder, file).replace(/^~/, './~')) }),
      protocol,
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
