import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ExitpoolError, messageOf, systemCode } from '../../lib/errors.ts';
import { createLog } from '../../lib/log.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { formatTable, type Column } from '../../lib/table.ts';
import { plural, printable, printableJson } from '../../lib/text.ts';
import { countryOf } from '../../upstreams/countries/country.ts';
import { proxyProtocolIn } from '../../upstreams/protocols/proxy-draft.ts';
import { readArgument, type ArgumentOptions } from '../../upstreams/subscriptions/arguments.ts';
import { caveatsOf, displayName } from '../../upstreams/subscriptions/formats/caveats.ts';
import type { Reading } from '../../upstreams/subscriptions/formats/read.ts';
import type { Upstream } from '../../upstreams/upstream.ts';
import type { TestOptions } from '../test-settings.ts';

const RECORDS_PER_PIECE = 100;

const COLUMNS: Column<Upstream>[] = [
  { title: 'NAME', cell: displayName },
  { title: 'PROTOCOL', cell: ({ protocol }) => protocol },
  { title: 'SERVER', cell: (upstream) => ('host' in upstream ? formatEndpoint(upstream) : undefined) },
  { title: 'TRANSPORT', cell: (upstream) => ('transport' in upstream ? upstream.transport?.type : undefined) },
  {
    title: 'SECURITY',
    cell: (upstream) => ('tls' in upstream ? upstream.tls && (upstream.tls.reality ? 'reality' : 'tls') : undefined),
  },
  { title: 'COUNTRY', cell: ({ name, country }) => country ?? countryOf(name) },
];

const VIA: Column<Upstream> = { title: 'VIA', cell: ({ via }) => via && displayName(via) };

/** Shows what a link, file or subscription holds. Only the JSON form has the secrets. */
export async function parse(
  source: string,
  options: Pick<TestOptions, 'json' | 'profile' | 'protocol'>,
): Promise<number> {
  const log = createLog();
  const protocol = proxyProtocolIn(options.protocol, '--protocol');
  let reading: Reading;
  let failureStatus = 2;
  try {
    reading = await readArgument(source, { ...(await fetchSettings(source, options.profile)), protocol });
    // Only now is the profile worth reading for a file, which it may give a protocol.
    if (!protocol && reading.upstreams.some((each) => each.protocolAssumed) && isFile(source)) {
      const settings = await profileSettings(options.profile);
      if (settings.subscriptions?.some((each) => each.protocol && each.file === resolve(source)))
        reading = await readArgument(source, settings);
    }
  } catch (error) {
    if (!options.json || !(error instanceof ExitpoolError)) throw error;
    log.error(error.message);
    reading = { upstreams: [], problems: [{ line: 1, message: error.message }] };
    if (error.code !== 'bad_input') failureStatus = 1;
  }
  await print(options.json ? jsonPieces(reading) : [`${describe(reading)}\n`]);
  for (const caveat of caveatsOf(reading.upstreams)) log.warn(caveat);
  return reading.upstreams.length > 0 ? 0 : failureStatus;
}

const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();

/** Only a URL is worth reading the profile for. HTTP_PROXY may name the cluster's own ports while nothing listens there. */
async function fetchSettings(source: string, profile?: string): Promise<ArgumentOptions> {
  if (!/^https?:/i.test(source.trim())) return { ownProxies: [] };
  return profileSettings(profile);
}

async function profileSettings(profile?: string): Promise<ArgumentOptions> {
  const { settingsFrom } = await import('../test-settings.ts');
  // A profile that is being edited is no reason to refuse a parse.
  const { listen, subscriptions } = await settingsFrom({ profile }).catch((error: unknown) => {
    createLog().warn(`the profile's headers and certificates are not used, as it cannot be read: ${messageOf(error)}`);
    return settingsFrom({});
  });
  return { ownProxies: [listen.socks, listen.http], subscriptions };
}

async function print(pieces: Iterable<string>): Promise<void> {
  try {
    await pipeline(pieces, process.stdout, { end: false });
  } catch (error) {
    // A reader such as `head` has seen enough.
    if (systemCode(error) !== 'EPIPE') throw error;
  }
}

/** In pieces, since the JSON of a large list is several times its size. */
function* jsonPieces({ upstreams, problems }: Reading): Generator<string> {
  yield '{"upstreams":[';
  for (let start = 0; start < upstreams.length; start += RECORDS_PER_PIECE) {
    yield (start > 0 ? ',' : '') + printableJson(upstreams.slice(start, start + RECORDS_PER_PIECE)).slice(1, -1);
  }
  yield `],"problems":${printableJson(problems)}}\n`;
}

function describe({ upstreams, problems }: Reading): string {
  const columns = upstreams.some(({ via }) => via) ? [...COLUMNS, VIA] : COLUMNS;
  return [
    ...(upstreams.length > 0 ? [formatTable(columns, upstreams), ''] : []),
    ...problems.map(({ line, message }) => `line ${line}: ${printable(message)}`),
    `${plural(upstreams.length, 'upstream')}, ${plural(problems.length, 'problem')}`,
  ].join('\n');
}
