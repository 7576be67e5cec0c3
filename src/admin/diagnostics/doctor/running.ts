/** The part of an examination that only a running supervisor can do, as it alone reaches the exits in both runtimes. */
import type { Candidate } from '../../../cluster/setup/setup.ts';
import { isLive, isRetired, type Exit } from '../../../cluster/topology/intent.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { endpointOf } from '../../../lib/net/endpoint.ts';
import { exitsOf, isLarge, recordOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { dialThrough } from '../../../supervisor/tunnels.ts';
import { isJudgedAlone, shortfallOf } from '../large-pools.ts';
import { visitSite } from './browse.ts';
import { greetingFor, visitByUdp } from './datagram.ts';
import type { NetworkFindings, UpstreamFinding } from './findings.ts';
import { NetworkCheck } from './network-check.ts';
import { SAMPLE_SIZE, spread, trySample } from './sample.ts';
import { getsSite, judgeSite } from './site.ts';
import { askSubscription } from './subscriptions.ts';
import { cameThrough, timeoutOf, visit } from './visit.ts';

export interface SiteTrial {
  results: {
    id: string;
    pool: string;
    name: string;
    ok: boolean;
    latency_ms: number | null;
    status: number | null;
    error: string | null;
    /** Where it ended, if not at the URL that was asked for. */
    final_url: string | null;
  }[];
  verdict: string;
}

export async function trySite(
  supervisor: Supervisor,
  url: URL,
  { network, userAgent }: { network?: 'tcp' | 'udp'; userAgent?: string },
): Promise<SiteTrial> {
  const target = endpointOf(url);
  const { config } = supervisor.state.setup;
  const { health } = config;
  const tries = await Promise.all(
    sampled(supervisor.state.intent.exits).map(async (exit) => {
      const dial = dialThrough(supervisor.topology, exit);
      // The health URL tells a blocked exit from a dead one.
      const control = visit(dial, healthOf(config, exit.pool), timeoutOf(health));
      const site =
        network !== 'udp'
          ? await visitSite(dial, url, health, userAgent)
          : exit.udp
            ? await visitByUdp(dialThrough(supervisor.topology, exit, 'udp'), target, timeoutOf(health))
            : { ok: false, error: 'its server carries no UDP' };
      const carries =
        (network === 'udp' && site.ok) || cameThrough(exit.upstream, site) || cameThrough(exit.upstream, await control);
      return { exit, site, carries, label: `${exit.id} (${exit.upstream.name})` };
    }),
  );
  const results = tries.map(({ exit: { id, pool, upstream }, site, carries }) => {
    const { latency_ms = null, status = null, error = null, final_url = null } = site;
    const ok = carries && getsSite(site, tries);
    return {
      id,
      pool,
      name: upstream.name,
      ok,
      latency_ms,
      status,
      error: ok ? null : (error ?? 'nothing passes through this exit'),
      final_url,
    };
  });
  if (network !== 'udp') return { results, verdict: judgeSite(url.host, tries).text };
  const name = `${url.hostname}:${target.port} by UDP`;
  const { kind, text } = judgeSite(name, tries);
  if (kind !== 'down') return { results, verdict: text };
  const causes = `It may be down, or not speak ${greetingFor(target.port).kind}, or the servers may drop UDP.`;
  return { results, verdict: `${name} answers through no exit. ${causes}` };
}

export async function examineRunning(supervisor: Supervisor, site?: URL): Promise<NetworkFindings> {
  const { state } = supervisor;
  const { config } = state.setup;
  const networkCheck = new NetworkCheck(config);
  // An exit that is on its way out, or that an operator holds, carries nothing new.
  const exits = sampled(state.intent.exits.filter((exit) => !isRetired(exit) && !exit.hold));
  const [tunnel] = exits.filter(isLive).map((exit) => dialThrough(supervisor.topology, exit));
  const [inService, spares, asked] = await Promise.all([
    Promise.all(
      exits.map((exit) => networkCheck.through(dialThrough(supervisor.topology, exit), exit.upstream, { exit, site })),
    ),
    trySpares(supervisor, networkCheck),
    Promise.all(config.subscriptions.map((source) => askSubscription(source, networkCheck, tunnel))),
  ]);
  return networkCheck.findings(state.setup, [...inService, ...spares], asked, state.overrides.bans);
}

/** A large pool is not sent at a site all at once, and its proxies may bill by the byte. */
function sampled(exits: readonly Exit[]): Exit[] {
  const shared = exits.filter((exit) => !isJudgedAlone(exit));
  const live = shared.filter(isLive);
  return [...exits.filter(isJudgedAlone), ...spread(live.length > 0 ? live : shared)];
}

/** An upstream that never passed has no exit, so the reason for a short pool is among the spares. */
async function trySpares({ state, runtime }: Supervisor, networkCheck: NetworkCheck): Promise<UpstreamFinding[]> {
  const { intent, setup, overrides } = state;
  const isShort = intent.pools.some(({ name, target }) =>
    isLarge(state, name) ? shortfallOf(state, name) : exitsOf(state, name).filter(isLive).length < target,
  );
  if (!isShort && intent.exits.some(isLive) && setup.candidates.size > SAMPLE_SIZE) return [];
  const inUse = new Set(intent.exits.map(({ upstream }) => upstream.id));
  const spares = [...setup.candidates.values()].filter(
    ({ upstream: { id } }) => !overrides.bans.has(id) && !inUse.has(id),
  );
  if (!runtime.scoutSlot) return trySample(spread(spares), networkCheck);
  // The supervisor cannot start a core of its own, so the scout's last word stands in for a request.
  const failing = spares.flatMap((spare) => {
    const error = lastErrorOf(state, spare);
    return error ? { upstream: spare.upstream, error } : [];
  });
  return Promise.all(spread(failing).map(({ upstream, error }) => networkCheck.failed(upstream, error)));
}

function lastErrorOf(state: Snapshot, { upstream }: Candidate): string | undefined {
  return state.intent.pools.map(({ name }) => recordOf(state, name, upstream.id)?.lastError).find(Boolean);
}
