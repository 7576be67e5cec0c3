/** Matches what an upstream needs against what a core has. A core's own check cannot: v2ray runs REALITY as plaintext. */
import { hopsOf } from '../chain.ts';
import { missingTag, NO_CORE, supports, V2RAY_AND_XRAY, wish, type Need } from '../protocols/outbounds/support.ts';
import { protocolSpec } from '../protocols/protocols.ts';
import type { Upstream } from '../upstream.ts';
import { chainNeeds, passesUdp } from './chain-needs.ts';
import { PINNED_CORES, type CoreBuild, type CoreName } from './core.ts';

/** The core that gets what both run equally well. Xray costs less. */
type Leader = 'xray' | 'v2ray';

export type CoreChoice<Core> = { core: Core } | { reason: string; wouldRun?: CoreName };

/** Why this core cannot run the upstream, or nothing if it can. */
export function whyNot(core: CoreBuild, upstream: Upstream): string | undefined {
  const need = firstUnmet(core, needsOf(upstream));
  return need && lacks(core, need);
}

/** Of the cores that can run the upstream, the one that leaves out the fewest of its settings. */
export function chooseCore<Core extends CoreBuild>(
  upstream: Upstream,
  cores: Core[],
  mux = 0,
  leader?: Leader,
): CoreChoice<Core> {
  const needs = needsOf(upstream, mux);
  const core = best(upstream, needs, cores, leader);
  if (core) return { core };
  // From here on, each core that is asked about has a need that it does not meet.
  const pinned = Object.values(PINNED_CORES);
  const wouldRun = best(upstream, needs, pinned)?.name;
  if (wouldRun) {
    const reasons = cores.map((each) => lacks(each, firstUnmet(each, needs)!));
    return { reason: reasons.join('; ') || 'no core is available', wouldRun };
  }
  const hopeless = needs.find((need) => pinned.every((each) => firstUnmet(each, [need])));
  const clashing = new Set(pinned.map((each) => firstUnmet(each, needs)!.what));
  return { reason: `no core supports ${hopeless?.what ?? [...clashing].join(' together with ')}` };
}

/** Every setting that the upstream will run without on this core, as phrases such as `early data`. */
export function omissions(core: CoreBuild, upstream: Upstream, mux = 0): string[] {
  const unmet = needsOf(upstream, mux).filter((need) => need.optional && !supports(core, need.support));
  return [...unmet.map((need) => need.what), ...(upstream.ignored ?? [])];
}

export function carriesUdp(core: CoreBuild, upstream: Upstream): boolean {
  return !firstUnmet(core, needsOf(upstream)) && passesUdp(upstream, core);
}

export function canMux(core: CoreBuild, upstream: Upstream): boolean {
  return supports(core, muxNeed(upstream).support);
}

function needsOf(upstream: Upstream, mux = 0): Need[] {
  let needs = protocolSpec(upstream.protocol).needs(upstream);
  if (upstream.via && upstream.protocol !== 'direct') {
    const ofFront = needsOf(upstream.via).map((need) => ({
      ...need,
      what: need.what.replace(/( in its front)?$/, ' in its front'),
    }));
    needs = [...needs, ...ofFront, ...chainNeeds(upstream, upstream.via)];
  }
  return mux > 0 ? [...needs, muxNeed(upstream)] : needs;
}

/** Mux.Cool, which sing-box does not speak. Vision refuses it, and xhttp has its own. */
function muxNeed(upstream: Upstream): Need {
  const fits =
    ['vmess', 'vless', 'trojan', 'shadowsocks'].includes(upstream.protocol) &&
    !('flow' in upstream && upstream.flow) &&
    !('transport' in upstream && upstream.transport?.type === 'xhttp');
  return wish('mux', fits ? V2RAY_AND_XRAY : NO_CORE);
}

function best<Core extends CoreBuild>(
  upstream: Upstream,
  needs: Need[],
  cores: Core[],
  leader: Leader = 'xray',
): Core | undefined {
  const order = preference(upstream, leader, cores);
  let chosen: Core | undefined;
  let lowest = Infinity;
  for (const core of cores) {
    if (firstUnmet(core, needs)) continue;
    const omitted = isReality(upstream) ? 0 : needs.filter((need) => !supports(core, need.support)).length;
    const cost = omitted * order.length + order.indexOf(core.name);
    if (cost < lowest) [chosen, lowest] = [core, cost];
  }
  return chosen;
}

/** The cheapest first, unless it is known to do badly with this upstream: see docs/servers.md. */
function preference(upstream: Upstream, leader: Leader, cores: CoreBuild[]): CoreName[] {
  const hops = hopsOf(upstream);
  const { protocol } = hops.find((hop) => hop.protocol === 'hysteria2' || hop.protocol === 'trojan') ?? upstream;
  const v2rayLosesLastBytes = hops.some((hop) => hop.protocol === 'vless' && hop.transport.type === 'ws');
  if (isReality(upstream) || v2rayLosesLastBytes) return ['xray', 'sing-box', 'v2ray'];
  if (protocol === 'direct') return ['v2ray', 'xray', 'sing-box'];
  const isV2ray4 = cores.find(({ name }) => name === 'v2ray')?.version.startsWith('4.');
  // Xray and v2ray 4 dial an HTTP proxy only once the app has spoken.
  if (protocol === 'http' && !isV2ray4) return ['v2ray', 'xray', 'sing-box'];
  if (protocol !== 'hysteria2' && protocol !== 'trojan')
    return [leader, leader === 'xray' ? 'v2ray' : 'xray', 'sing-box'];
  return protocol === 'trojan' && isV2ray4 ? ['sing-box', 'xray', 'v2ray'] : ['v2ray', 'sing-box', 'xray'];
}

function isReality(upstream: Upstream): boolean {
  return hopsOf(upstream).some((hop) => 'tls' in hop && hop.tls?.reality !== undefined);
}

function firstUnmet(core: CoreBuild, needs: Need[]): Need | undefined {
  return needs.find((need) => !need.optional && !supports(core, need.support));
}

function lacks(core: CoreBuild, need: Need): string {
  const tag = missingTag(core, need.support);
  return `${core.name} ${core.version} does not support ${need.what}${tag ? ` (built without ${tag})` : ''}`;
}
