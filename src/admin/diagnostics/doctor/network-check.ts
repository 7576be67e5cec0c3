import { setTimeout as sleep } from 'node:timers/promises';
import { missingCores, type Setup } from '../../../cluster/setup/setup.ts';
import type { Exit } from '../../../cluster/topology/intent.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import type { Config } from '../../../config/config.ts';
import { pointersOf, withoutPointing } from '../../../config/pointers.ts';
import { ExitpoolError, messageOf, systemCode } from '../../../lib/errors.ts';
import type { Immutable } from '../../../lib/immutable.ts';
import { getOrInsert } from '../../../lib/maps.ts';
import { connectByName } from '../../../lib/net/connect.ts';
import { resolveOverHttps } from '../../../lib/net/doh.ts';
import type { Dial } from '../../../lib/net/tunnel.ts';
import { firstHop } from '../../../upstreams/chain.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import { systemAddresses } from '../../../upstreams/probing/batch-causes.ts';
import { checkReach } from '../../../upstreams/probing/reach.ts';
import { needsLookup } from '../../../upstreams/probing/resolve.ts';
import { spokenInstead } from '../../../upstreams/probing/wrong-protocol.ts';
import { displayName } from '../../../upstreams/subscriptions/formats/caveats.ts';
import type { Lookup, NetworkFindings, UpstreamFinding } from './findings.ts';
import { isInstallable } from './programs.ts';
import { visitSite } from './browse.ts';
import { withLastKnown, type Asked } from './subscriptions.ts';
import { cameThrough, timeoutOf, visit, type Visit } from './visit.ts';

/** An exit that has only just started does not listen yet. */
const SECOND_TRY_AFTER_MS = 500;

/** One examination of the network, the same with a running cluster and with none. */
export class NetworkCheck {
  readonly config: Config;
  readonly #timeoutMs: number;
  readonly #direct: Promise<Visit>;
  readonly #lookups = new Map<string, Promise<Lookup>>();

  constructor(config: Config) {
    this.config = config;
    this.#timeoutMs = timeoutOf(config.health);
    this.#direct = visit(connectByName, config.health, this.#timeoutMs);
  }

  async through(
    dial: Dial,
    upstream: ListedUpstream,
    { exit, site }: { exit?: Exit; site?: URL },
  ): Promise<UpstreamFinding> {
    const settings = exit ? healthOf(this.config, exit.pool) : this.config.health;
    const [health, second, page] = await Promise.all([
      twice(() => visit(dial, settings, this.#timeoutMs)),
      settings.secondUrl ? visit(dial, { url: settings.secondUrl }, this.#timeoutMs) : undefined,
      site && twice(() => visitSite(dial, site, settings)),
      this.lookUp(upstream.host),
    ]);
    const carries = [health, second, page].some((each) => each && cameThrough(upstream, each));
    return this.#finding(upstream, { health, site: page, carries }, exit);
  }

  /** For an upstream through which no request could be made. */
  failed(upstream: ListedUpstream, error: string): Promise<UpstreamFinding> {
    return this.#finding(upstream, { health: { ok: false, error }, carries: false });
  }

  async knowsTime(): Promise<boolean> {
    return (await this.#direct).skew_ms !== undefined;
  }

  lookUp(host: string): Promise<Lookup> | undefined {
    if (!needsLookup(host)) return undefined;
    return getOrInsert(this.#lookups, host, () => lookUp(host, this.config.dns, this.#timeoutMs));
  }

  async findings(
    setup: Immutable<Setup>,
    tried: UpstreamFinding[],
    asked: Asked[],
    banned: ReadonlyMap<string, unknown> = new Map(),
  ): Promise<NetworkFindings> {
    const { pools, health, dns, install } = this.config;
    const missing = missingCores(setup).map((core) => ({
      core,
      upstreams: setup.refused.filter(({ wouldRun }) => wouldRun === core).length,
      installable: isInstallable(core, install),
    }));
    const usable = [...setup.candidates.keys()].filter((id) => !banned.has(id)).length;
    return {
      at: Date.now(),
      upstreams: missing.reduce((sum, { upstreams }) => sum + upstreams, usable),
      wanted_exits: Math.max(
        1,
        ...Object.values(withoutPointing(pools, pointersOf(pools))).map(({ exits }) => exits.min),
      ),
      notes: setup.notes,
      missing_cores: missing,
      doh: dns !== undefined,
      health_host: new URL(health.url).host,
      direct: await this.#direct,
      tried,
      subscriptions: asked.map((each) => withLastKnown(each, setup.subscriptions)),
    };
  }

  async #finding(
    upstream: ListedUpstream,
    seen: Pick<UpstreamFinding, 'health' | 'site' | 'carries'>,
    exit?: Exit,
  ): Promise<UpstreamFinding> {
    const { id, name, protocol, host, chain, subscriptions, dial } = upstream;
    const lookup = await this.lookUp(host);
    const address = lookup ? 'address' in lookup && lookup.address : host;
    const [knock, speaks] =
      !seen.carries && address
        ? await Promise.all([
            checkReach(dial.reveal(), address, this.#timeoutMs),
            spokenInstead(dial.reveal(), {
              address,
              url: this.config.health.url,
              signal: AbortSignal.timeout(this.#timeoutMs),
            }),
          ])
        : [];
    return {
      id: exit?.id ?? id,
      upstream_id: id,
      label: exit ? `${exit.id} (${name})` : name,
      serves: exit !== undefined,
      protocol,
      host,
      front: chain && displayName(firstHop(dial.reveal())),
      subscriptions,
      lookup,
      ...seen,
      knock,
      speaks,
    };
  }
}

/** One lost connection is no fault. Silence has had its time, and is not waited for again. */
async function twice(attempt: () => Promise<Visit>): Promise<Visit> {
  const first = await attempt();
  if (first.status !== undefined || first.failure === 'timeout') return first;
  await sleep(SECOND_TRY_AFTER_MS);
  return attempt();
}

async function lookUp(host: string, dns: Config['dns'], timeoutMs: number): Promise<Lookup> {
  const unanswered = { error: "the system's DNS did not answer", answered: false };
  try {
    const [address] = await (dns
      ? resolveOverHttps(host, { url: dns.url, timeoutMs })
      : systemAddresses(host, AbortSignal.timeout(timeoutMs)));
    return address ? { address } : unanswered;
  } catch (error) {
    if (error instanceof ExitpoolError) return { error: messageOf(error), answered: error.code === 'not_found' };
    return systemCode(error) === 'ENOTFOUND'
      ? { error: "the system's DNS knows no such name", answered: true }
      : unanswered;
  }
}
