import { ensureCores } from '../../cluster/install/cores.ts';
import type { InstallOptions } from '../../cluster/install/options.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { writeAtomic } from '../../lib/files.ts';
import { createLog, type Log } from '../../lib/log.ts';
import type { Column } from '../../lib/table.ts';
import { plural, printableJson } from '../../lib/text.ts';
import { hopsOf } from '../../upstreams/chain.ts';
import { chooseCore } from '../../upstreams/cores/capabilities.ts';
import type { CoreBinary } from '../../upstreams/cores/core.ts';
import { testUpstreams, type TestedUpstream, type TesterOptions } from '../../upstreams/probing/tester.ts';
import { spokenIn } from '../../upstreams/probing/wrong-protocol.ts';
import { formatLink } from '../../upstreams/protocols/link.ts';
import { proxyProtocolIn } from '../../upstreams/protocols/proxy-draft.ts';
import { readArgument } from '../../upstreams/subscriptions/arguments.ts';
import { displayName } from '../../upstreams/subscriptions/formats/caveats.ts';
import type { Upstream } from '../../upstreams/upstream.ts';
import { showBar, showLine } from '../progress.ts';
import { latencyColumn, screenTable } from '../screen.ts';
import { outputFile, settingsFrom, testerOptions, type TestOptions } from '../test-settings.ts';

const COLUMNS: Column<TestedUpstream>[] = [
  latencyColumn((result) => (result.ok ? result.latencyMs : null)),
  { title: 'NAME', cell: ({ upstream }) => hopsOf(upstream).map(displayName).join(' via '), shrinks: true },
  { title: 'PROTOCOL', cell: ({ upstream }) => upstream.protocol },
  { title: 'CORE', cell: ({ core }) => core },
  { title: 'RESULT', cell: outcome, overflows: true },
];

/** Makes a request through every upstream of a source. Gives 0 if the run was complete and at least one works. */
export async function test(source: string, options: TestOptions): Promise<number> {
  const log = createLog();
  const settings = await settingsFrom(options);
  const testing = testerOptions(options, settings);
  const out = options.out === undefined ? undefined : await outputFile(options.out);
  const ownProxies = [settings.listen.socks, settings.listen.http];
  const protocol = proxyProtocolIn(options.protocol, '--protocol');

  const { upstreams, problems } = await readArgument(source, {
    ownProxies,
    subscriptions: settings.subscriptions,
    protocol,
  });
  for (const { line, message } of problems) log.warn(`line ${line}: ${message}`);
  if (upstreams.length === 0) throw new ExitpoolError('bad_input', 'the source holds no usable upstream');

  const cores = await coresFor(upstreams, { ...settings.install, binaries: settings.binaries, ownProxies, log });
  const results = await runWithProgress(upstreams, { ...testing, cores });
  const working = results.filter(({ ok }) => ok).map(({ upstream }) => upstream);
  const summary = `${working.length} of ${plural(results.length, 'upstream')} working`;
  const report = options.json
    ? printableJson({ results: results.map(asJson) })
    : `${screenTable(COLUMNS, results)}\n\n${summary}`;
  process.stdout.write(`${report}\n`);

  const spoken = results.map((result) => !result.ok && spokenIn(result.error)).find(Boolean);
  if (spoken) log.warn(`The protocol was guessed wrong for lines that name none. Try --protocol ${spoken}`);
  const untested = upstreams.length - results.length;
  if (untested > 0) log.warn(`Stopped with ${plural(untested, 'upstream')} untested`);
  if (out) await writeLinks(out, untested > 0 ? [] : working, log);
  return working.length > 0 && untested === 0 ? 0 : 1;
}

/** Installs a core only for upstreams that none at hand can run, or only an outdated one. */
async function coresFor(upstreams: Upstream[], options: InstallOptions): Promise<CoreBinary[]> {
  const atHand = (await ensureCores([], options)).cores;
  const choices = upstreams.map((upstream) => chooseCore(upstream, atHand));
  const wanted = new Set(
    choices.flatMap((choice) =>
      'core' in choice ? (choice.core.outdated ? choice.core.name : []) : (choice.wouldRun ?? []),
    ),
  );
  if (wanted.size === 0) return atHand;
  const { cores, failures } = await ensureCores([...wanted], options);
  for (const line of Object.values(failures).flatMap((failure) => failure.split('\n'))) options.log.warn(line);
  return cores;
}

/** Ctrl-C ends the run early and keeps the results so far. */
async function runWithProgress(upstreams: Upstream[], options: TesterOptions): Promise<TestedUpstream[]> {
  let done = 0;
  let working = 0;
  const onResult = ({ ok }: TestedUpstream): void =>
    showBar(++done, upstreams.length, `${(working += Number(ok))} working`);
  const stopping = new AbortController();
  const stop = (): void => stopping.abort();
  process.once('SIGINT', stop).once('SIGTERM', stop);
  showBar(0, upstreams.length, 'starting');
  try {
    return await testUpstreams(upstreams, { ...options, onResult, signal: stopping.signal });
  } finally {
    showLine('');
    process.off('SIGINT', stop).off('SIGTERM', stop);
  }
}

/** A run without a network finds nothing, and must not wipe the list that an earlier one wrote. */
async function writeLinks(path: string, upstreams: Upstream[], log: Log): Promise<void> {
  if (upstreams.length === 0) return log.warn(`${path} was not written`);
  await writeAtomic(path, upstreams.map((upstream) => `${formatLink(upstream)}\n`).join(''));
  log.info(`Wrote ${plural(upstreams.length, 'link')} to ${path}`);
}

function outcome(result: TestedUpstream): string {
  const without = result.omitted.length > 0 ? ` (ran without ${result.omitted.join(', ')})` : '';
  return (result.ok ? 'ok' : result.error) + without;
}

function asJson(result: TestedUpstream): object {
  return {
    name: displayName(result.upstream),
    ok: result.ok,
    latency_ms: result.ok ? Math.round(result.latencyMs) : null,
    error: result.ok ? null : result.error,
    protocol: result.upstream.protocol,
    ...(result.upstream.via && { via: displayName(result.upstream.via) }),
    core: result.core ?? null,
    omitted: result.omitted,
  };
}
