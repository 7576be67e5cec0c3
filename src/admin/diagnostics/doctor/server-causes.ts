/** Why nothing passes through some servers, or through any. */
import { total } from '../../../lib/numbers.ts';
import { someOf } from '../../../lib/text.ts';
import { wrongProtocolFix } from '../../../upstreams/probing/wrong-protocol.ts';
import type { Cause, Findings, NetworkFindings, UpstreamFinding } from './findings.ts';
import { faultOf, isAmbiguous, symptomOf, type Fault } from './symptoms.ts';

type Group = { fault: Fault; affected: UpstreamFinding[] };

/** On a tie, the earlier wins. */
const FAULTS: Fault[] = ['wrong_protocol', 'rejected', 'bad_tls', 'no_name', 'unreachable', 'unhealthy'];

/** For when no upstream passes the health check. */
export function outageCause(findings: Findings, network: NetworkFindings): Cause {
  const { tried, direct, health_host: host } = network;
  const carrier = tried.find(({ carries }) => carries);
  if (carrier)
    return badHealthUrl(`The exits carry traffic, but the health URL on ${host} fails: ${carrier.health.error}.`);
  const { fault, affected } = commonest(tried, network);
  const isOffline = !direct.ok && affected.every(({ lookup }) => lookup && 'error' in lookup && !lookup.answered);
  if (fault === 'unreachable' || (fault === 'no_name' && isOffline)) return deadUplink(affected, network);
  if (fault === 'rejected' && /ECONNREFUSED/.test(direct.error ?? ''))
    return badHealthUrl(`The servers answer, but the health URL on ${host} refuses connections, even directly.`);
  const cause = serverCause(tried, findings, network);
  if (fault !== 'rejected' || direct.ok || findings.site) return cause;
  return { ...cause, fix: `${cause.fix} The health URL fails directly too: \`exitpool doctor URL\` tries another.` };
}

/** `faulty` holds at least one. */
export function serverCause(faulty: UpstreamFinding[], findings: Findings, network: NetworkFindings): Cause {
  const { fault, affected } = commonest(faulty, network);
  // The commonest fault affects at least one.
  const sample = affected[0]!;
  const names = someOf(affected.map(({ label }) => label));
  const othersWork = network.tried.some(({ health }) => health.ok);
  const meanwhile =
    othersWork && findings.cluster === 'running'
      ? ` To do without ${sample.label}: \`exitpool ban ${sample.id}\`.`
      : '';
  const cause = (code: string, message: string, fix: string): Cause => ({ code, message, fix: fix + meanwhile });
  switch (fault) {
    case 'wrong_protocol':
      return {
        code: 'wrong_protocol',
        message: `The list names no protocol for ${names}, and the one assumed is wrong: ${symptomOf(sample)}.`,
        fix: `To mend it, ${wrongProtocolFix(sample.speaks!)}. Then run \`exitpool reload\`.`,
      };
    case 'rejected':
      if (affected.every(({ front }) => front))
        return cause(
          'broken_chain',
          `Nothing passes through the chain of ${names}: ${symptomOf(sample)}.`,
          `Try ${sample.front} alone with \`exitpool test\`. If it works, the server behind it is down, or its settings are wrong.`,
        );
      return cause(
        'wrong_credentials',
        `The credentials or settings of ${names} are probably wrong: ${symptomOf(sample)}.`,
        sample.subscriptions.length > 0
          ? `Check your account at ${someOf(sample.subscriptions)}, then fetch its links again with \`exitpool reload\`.`
          : 'Copy the link again from its provider into the profile, with its id or password, then run `exitpool reload`.',
      );
    case 'bad_tls':
      return cause(
        'bad_certificate',
        `No trusted connection can be made to ${names}: ${symptomOf(sample)}.`,
        "Check the link's sni and port, or have the server's certificate renewed.",
      );
    case 'no_name':
      return cause(
        'dns_failure',
        `The address of ${someOf([...new Set(affected.map(({ host }) => host))])} cannot be found: ${symptomOf(sample)}.`,
        network.doh
          ? "Check the server's name in the link, and the resolver that `dns` names in the profile."
          : "Check the server's name in the link, and this machine's connection. If its DNS is filtered, set `dns` in the profile to a DoH resolver.",
      );
    case 'unreachable':
      return cause(
        'server_unreachable',
        `${names} cannot be reached, while others can: ${symptomOf(sample)}.`,
        'The server is down, or blocked on this network. Ask its provider, or add other servers.',
      );
    case 'unhealthy':
      return cause(
        'exit_unhealthy',
        `Traffic passes through ${names}, but not to ${symptomOf(sample)}.`,
        'Its provider may block that URL. Set health.url in the profile to another.',
      );
  }
}

/** An ambiguous server counts for less, so it never outvotes one whose state is known. */
function commonest(upstreams: UpstreamFinding[], network: NetworkFindings): Group {
  const voteOf = (each: UpstreamFinding): number => (isAmbiguous(each) ? 1 / (upstreams.length + 1) : 1);
  const groups = FAULTS.map((fault) => {
    const affected = upstreams.filter((each) => faultOf(each, network) === fault);
    return { fault, affected, votes: total(affected.map(voteOf)) };
  });
  return groups.reduce((best, group) => (group.votes > best.votes ? group : best));
}

function deadUplink(affected: UpstreamFinding[], { direct, health_host: host }: NetworkFindings): Cause {
  // It is the commonest fault, so it affects at least one.
  const opening = `No server can be reached (${symptomOf(affected[0]!)})`;
  const cause = (rest: string, fix: string): Cause => ({ code: 'dead_uplink', message: `${opening}, ${rest}`, fix });
  if (direct.ok)
    return cause(
      `though ${host} answers directly: this uplink blocks the servers, or all of them are down.`,
      "Try another network, such as a phone's hotspot. If they fail there too, ask the provider.",
    );
  if (direct.status !== undefined)
    return cause(
      `and something answers for ${host} with status ${direct.status}: the uplink may want a login.`,
      'Open any page in a browser without the proxy, and sign in to the network.',
    );
  return cause(
    `nor can ${host} directly: the uplink is down.`,
    "Check this machine's network connection: cable or Wi-Fi, router and firewall. The exits come back by themselves.",
  );
}

function badHealthUrl(message: string): Cause {
  const fix = 'Set health.url in the profile to a page that answers, or health.status to what it answers with.';
  return { code: 'bad_health_url', message, fix };
}
