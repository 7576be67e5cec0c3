/** What the findings mean, for the checks and the cause alike. */
import { RUNTIME_ADVICE } from '../../../cluster/runtime/advice.ts';
import { plural } from '../../../lib/text.ts';
import { formatSize } from '../../../lib/units.ts';
import type { Reach } from '../../../upstreams/probing/reach.ts';
import { wrongProtocolFault } from '../../../upstreams/probing/wrong-protocol.ts';
import { dayOf } from '../../../users/usage.ts';
import { skewIn } from './clock.ts';
import type { Findings, NetworkFindings, UpstreamFinding } from './findings.ts';
import { judgeSite, type SiteTry, type SiteVerdict } from './site.ts';

export type Fault = 'wrong_protocol' | 'rejected' | 'unreachable' | 'no_name' | 'bad_tls' | 'unhealthy';

const REACHES: Record<Reach, string> = {
  answers: 'the server answers, but nothing passes',
  refused: 'the server refuses connections',
  silent: 'the server does not answer',
  resets: 'connections to the server are reset',
  mute: 'the server takes connections and stays silent',
  bad_tls: 'TLS with the server fails',
  unknown: 'nothing passes',
};

/** Some Shadowsocks servers read from a stranger for ever, and those on UDP ignore one, just as a dead path does. */
export function isAmbiguous({ knock, protocol }: UpstreamFinding): boolean {
  return knock?.reach === 'unknown' || (knock?.reach === 'mute' && protocol === 'shadowsocks');
}

export function faultOf(upstream: UpstreamFinding, network: NetworkFindings): Fault | undefined {
  const { health, carries, knock, lookup } = upstream;
  if (health.ok) return undefined;
  if (carries) return 'unhealthy';
  if (upstream.speaks) return 'wrong_protocol';
  if (lookup && 'error' in lookup) return 'no_name';
  if (knock?.reach === 'bad_tls') return 'bad_tls';
  const uplinkWorks =
    network.direct.ok || network.tried.some((each) => each.carries || each.knock?.reach === 'answers');
  return knock?.reach === 'answers' || (isAmbiguous(upstream) && uplinkWorks) ? 'rejected' : 'unreachable';
}

export function symptomOf({ health, carries, knock, lookup, front, speaks }: UpstreamFinding): string {
  if (speaks) return wrongProtocolFault(speaks);
  const where = front && knock?.reach !== 'unknown' ? `at its front ${front}: ` : '';
  if (!carries && lookup && 'error' in lookup) return where + lookup.error;
  if (!knock) return `the health URL: ${health.error}`;
  return where + (knock.detail ?? REACHES[knock.reach]);
}

/** Every list has dead spares. They are a fault only when too few others work, or a short list holds a wrong setting. */
export function faultyOf(network: NetworkFindings): UpstreamFinding[] {
  const { tried, wanted_exits: wanted, upstreams } = network;
  const isShort = tried.filter(({ health }) => health.ok).length < wanted;
  const isMisconfigured = ({ knock }: UpstreamFinding): boolean =>
    tried.length >= upstreams && (knock?.reach === 'answers' || knock?.reach === 'bad_tls');
  return tried.filter((each) => !each.health.ok && (each.serves || each.speaks || isShort || isMisconfigured(each)));
}

/** Judged by the network's time, since a wrong clock would end every plan or none. */
export function endedPlans(network: NetworkFindings): { name: string; kind: 'expired' | 'used_up'; text: string }[] {
  const now = network.at - (skewIn(network) ?? 0);
  return network.subscriptions.flatMap(({ name, expires_at: expiry, used_bytes: used = 0, total_bytes: total }) => {
    if (expiry !== undefined && expiry <= now) return { name, kind: 'expired', text: `expired on ${dayOf(expiry)}` };
    return total && used >= total ? { name, kind: 'used_up', text: `has used up its ${formatSize(total)}` } : [];
  });
}

/** Under Compose the host needs no core. A native start fetches those it can, so a running cluster has tried that. */
export function lackedCores({ network, cluster, runtime }: Findings): NetworkFindings['missing_cores'] {
  const missing = network?.missing_cores ?? [];
  if (cluster === 'running') return missing;
  return RUNTIME_ADVICE[runtime].usesImages ? [] : missing.filter(({ installable }) => !installable);
}

export function siteVerdictOf({ site, network }: Findings): SiteVerdict<UpstreamFinding & SiteTry> | undefined {
  if (!site || !network) return undefined;
  const tries = network.tried.flatMap((each) => (each.site ? { ...each, site: each.site } : []));
  return judgeSite(site, tries);
}

export function waysToGet(program: string): string {
  return `Put ${program} on PATH, or set binaries.${program} in the profile, or let install.auto fetch it.`;
}

/** A server that is in several pools has an exit in each. */
export function serversAmong(tried: UpstreamFinding[]): number {
  return new Set(tried.map(({ upstream_id }) => upstream_id)).size;
}

/** What a missing core is wanted for. With no upstream, that is the share port. */
export function needOf({ upstreams }: { upstreams: number }): string {
  return upstreams > 0 ? plural(upstreams, 'upstream') : 'the share port';
}
