/** The findings as a list to read. */
import { RUNTIME_ADVICE } from '../../../cluster/runtime/advice.ts';
import { plural, someOf } from '../../../lib/text.ts';
import { DAY, formatDuration, formatSize, SECOND } from '../../../lib/units.ts';
import type { PoolVerdict } from '../alerts/verdict.ts';
import { describeSkew, MAX_SKEW_MS, skewIn } from './clock.ts';
import type { Findings, Inspection, NetworkFindings, SubscriptionFinding } from './findings.ts';
import { endedPlans, faultyOf, lackedCores, needOf, serversAmong, siteVerdictOf, symptomOf } from './symptoms.ts';

export interface Check {
  name: string;
  result: 'ok' | 'warn' | 'fail' | 'skip';
  detail: string;
}

const check = (name: string, result: Check['result'], detail: string): Check => ({ name, result, detail });

/** A Date header counts whole seconds, and takes time to arrive. */
const CLOCK_PRECISION_MS = 3 * SECOND;
const ENDING_SOON = { ms: 3 * DAY, share: 0.9 };

export function checksOf(findings: Findings): Check[] {
  const { network, ports, listeners, storeTrouble, pools = [] } = findings;
  const local = [
    inspected('profile', findings.profile, 'none was read'),
    clusterCheck(findings),
    ...(storeTrouble ? [check('store', 'fail', storeTrouble)] : []),
    ...pools.map(poolCheck),
    programsCheck(findings),
    inspected('ports', ports?.troubles.length ? ports : (listeners ?? ports), 'not looked at'),
    inspected('docker', findings.docker, 'this folder is not used with Compose'),
  ];
  if (!network) return local;
  const plans = network.subscriptions.map((each) => subscriptionCheck(each, network));
  const basics = [clockCheck(network), dnsCheck(network), healthCheck(network)];
  return [...local, ...basics, ...plans, ...upstreamChecks(network), ...siteChecks(findings, network)];
}

function inspected(name: string, inspection: Inspection | undefined, whyNot: string): Check {
  if (!inspection) return check(name, 'skip', whyNot);
  const { troubles, detail } = inspection;
  return troubles.length > 0
    ? check(name, 'fail', troubles.map(({ message }) => message).join(' '))
    : check(name, 'ok', detail);
}

function clusterCheck({ cluster, runtime }: Findings): Check {
  if (cluster === 'running') return check('cluster', 'ok', `running (${runtime})`);
  if (cluster === 'silent') return check('cluster', 'fail', 'its supervisor runs, but does not answer');
  return cluster === 'orphaned'
    ? check('cluster', 'fail', 'its supervisor is down')
    : check('cluster', 'skip', 'not running');
}

function poolCheck({ name, level, blame, text }: PoolVerdict): Check {
  return check(`pool ${name}`, level === 'critical' || blame === 'health_url' ? 'fail' : level, text);
}

function programsCheck(findings: Findings): Check {
  const whyNot = RUNTIME_ADVICE[findings.runtime].usesImages ? 'they run from images' : 'not looked at';
  const found = inspected('binaries', findings.programs, whyNot);
  const lacked = lackedCores(findings).map((each) => `${each.core} is missing for ${needOf(each)}`);
  return found.result !== 'fail' && lacked.length > 0 ? check('binaries', 'fail', lacked.join(', ')) : found;
}

function clockCheck(network: NetworkFindings): Check {
  const skew = skewIn(network);
  if (skew === undefined) return check('clock', 'skip', 'no answer told the time');
  const off = Math.abs(skew);
  if (off <= CLOCK_PRECISION_MS) return check('clock', 'ok', `right to within ${formatDuration(CLOCK_PRECISION_MS)}`);
  const result = off > MAX_SKEW_MS ? 'fail' : off > MAX_SKEW_MS / 3 ? 'warn' : 'ok';
  return check('clock', result, `${describeSkew(skew)}; VMess allows 90 s`);
}

function dnsCheck(network: NetworkFindings): Check {
  const hostsOf = (upstreams: NetworkFindings['tried']): string[] => [...new Set(upstreams.map(({ host }) => host))];
  const named = network.tried.filter(({ lookup }) => lookup);
  const unknown = named.filter(({ lookup }) => lookup && 'error' in lookup);
  const by = network.doh ? 'over DoH' : "by the system's DNS";
  if (named.length === 0) return check('dns', 'skip', 'no server that was tried has a name');
  if (unknown.length === 0) return check('dns', 'ok', `${plural(hostsOf(named).length, 'name')} found ${by}`);
  const result = faultyOf(network).some((each) => unknown.includes(each)) ? 'fail' : 'warn';
  return check('dns', result, `not found ${by}: ${someOf(hostsOf(unknown))}`);
}

function healthCheck({ tried, direct, health_host: host }: NetworkFindings): Check {
  const passing = serversAmong(tried.filter(({ health }) => health.ok));
  const directly = direct.ok ? 'and directly' : `but not directly (${direct.error})`;
  if (passing > 0)
    return check('health URL', 'ok', `${host} answers through ${plural(passing, 'server')}, ${directly}`);
  if (direct.ok) return check('health URL', 'ok', `${host} answers directly`);
  return check('health URL', tried.length > 0 ? 'fail' : 'warn', `${host} does not answer directly: ${direct.error}`);
}

function subscriptionCheck(plan: SubscriptionFinding, network: NetworkFindings): Check {
  const name = `subscription ${plan.name}`;
  const fault = endedPlans(network).find((each) => each.name === plan.name)?.text ?? plan.error;
  if (fault) return check(name, 'fail', fault);
  const { used_bytes: used = 0, total_bytes: total, expires_at: expiry } = plan;
  const left = expiry === undefined ? Infinity : expiry - network.at + (skewIn(network) ?? 0);
  const parts = [
    plural(plan.upstreams, 'upstream'),
    ...(total ? [`${formatSize(used)} of ${formatSize(total)} used`] : []),
    ...(left < Infinity ? [`${formatDuration(left)} left`] : []),
  ];
  const endsSoon = left < ENDING_SOON.ms || used > (total ?? Infinity) * ENDING_SOON.share;
  return check(name, endsSoon ? 'warn' : 'ok', parts.join(', '));
}

function upstreamChecks(network: NetworkFindings): Check[] {
  const { tried, upstreams, notes } = network;
  const faulty = faultyOf(network);
  const summary = `${upstreams} usable, ${serversAmong(tried)} tried${notes.length > 0 ? `; ${someOf(notes, 2)}` : ''}`;
  return [
    check('upstreams', upstreams === 0 ? 'fail' : notes.length > 0 || tried.length === 0 ? 'warn' : 'ok', summary),
    ...tried.map((each) => {
      const name = `${each.serves ? 'exit' : 'upstream'} ${each.label}`;
      if (each.health.ok) return check(name, 'ok', `${each.health.latency_ms} ms`);
      return check(name, faulty.includes(each) ? 'fail' : 'warn', symptomOf(each));
    }),
  ];
}

function siteChecks(findings: Findings, { tried }: NetworkFindings): Check[] {
  const verdict = siteVerdictOf(findings);
  if (!verdict) return [];
  if (verdict.kind === 'untried') return [check('site', 'skip', verdict.text)];
  return tried.flatMap(({ id, label, site, carries }) => {
    if (!site || !carries) return [];
    const result = verdict.failing.some((each) => each.id === id) ? 'fail' : 'ok';
    const answer = `status ${site.status} in ${site.latency_ms} ms${site.final_url ? `, from ${site.final_url}` : ''}`;
    const detail = site.status && (site.ok || site.status >= 400) ? answer : (site.error ?? 'failed');
    return check(`site via ${label}`, result, detail);
  });
}
