/** From findings to the one most likely cause. It does no I/O. */
import { RUNTIME_ADVICE } from '../../../cluster/runtime/advice.ts';
import { someOf } from '../../../lib/text.ts';
import { describeSkew, MAX_SKEW_MS, skewIn } from './clock.ts';
import type { Cause, Findings, Inspection, NetworkFindings } from './findings.ts';
import { outageCause, serverCause } from './server-causes.ts';
import { endedPlans, faultyOf, lackedCores, needOf, serversAmong, siteVerdictOf, waysToGet } from './symptoms.ts';

/** A cause comes before those that it would explain. */
export function causeOf(findings: Findings): Cause | undefined {
  const { network } = findings;
  return (
    first('bad_profile', findings.profile) ??
    first('docker_unavailable', findings.docker) ??
    first('missing_core', findings.programs) ??
    first('busy_port', findings.ports) ??
    supervisorDown(findings) ??
    first('not_listening', findings.listeners) ??
    (network && networkCause(findings, network)) ??
    poolCause(findings) ??
    storeCause(findings)
  );
}

function storeCause({ storeTrouble }: Findings): Cause | undefined {
  const fix = 'See that the store runs and has room. For Redis, also check the password and the database in its URL.';
  return storeTrouble === undefined ? undefined : { code: 'store_unreachable', message: `${storeTrouble}.`, fix };
}

function networkCause(findings: Findings, network: NetworkFindings): Cause | undefined {
  const { tried } = network;
  const ended = endedPlan(network);
  const clock = wrongClock(network);
  const core = missingCore(findings);
  if (tried.length === 0) return ended ?? core ?? failingSubscription(network) ?? noUpstreams(network) ?? clock;
  if (!tried.some(({ health }) => health.ok)) {
    // A wrong clock fails VMess as a wrong id does, and TLS as a bad certificate does.
    const outage = outageCause(findings, network);
    return ended ?? (outage.code === 'dead_uplink' ? undefined : clock) ?? outage;
  }
  const faulty = faultyOf(network);
  const planExplains = endedPlans(network).some(({ name }) => faulty.some((each) => each.subscriptions.includes(name)));
  return (
    (planExplains ? ended : undefined) ??
    failingSite(findings, network) ??
    clock ??
    ended ??
    core ??
    (faulty.length > 0 ? serverCause(faulty, findings, network) : failingSubscription(network))
  );
}

/** For what the doctor's own requests did not meet. */
function poolCause({ pools = [] }: Findings): Cause | undefined {
  const failing = pools.find(({ level }) => level === 'critical');
  if (failing) {
    const fix = 'Run `exitpool status --watch` to see whether it lasts. The log says what is being tried.';
    return { code: 'pool_failing', message: failing.text, fix };
  }
  const blind = pools.find(({ blame }) => blame === 'health_url');
  const fix = 'If it stays down, name another in the profile, and run `exitpool reload`.';
  return blind && { code: 'bad_health_url', message: blind.text, fix };
}

function first(code: string, inspection?: Inspection): Cause | undefined {
  const trouble = inspection?.troubles[0];
  return trouble && { code, ...trouble };
}

function supervisorDown({ cluster, runtime }: Findings): Cause | undefined {
  const { wake, resume } = RUNTIME_ADVICE[runtime];
  const code = 'supervisor_down';
  if (cluster === 'silent') {
    const message = 'The supervisor runs, but does not answer. It is starting, overloaded or frozen.';
    return { code, message, fix: `Wait a moment. ${wake}` };
  }
  const message = "The cluster's processes run, but its supervisor does not answer, so no dead exit is replaced.";
  return cluster === 'orphaned' ? { code, message, fix: resume } : undefined;
}

function endedPlan(network: NetworkFindings): Cause | undefined {
  const [plan] = endedPlans(network);
  if (!plan) return undefined;
  return {
    code: `subscription_${plan.kind}`,
    message: `The subscription ${plan.name} ${plan.text}.`,
    fix: `${plan.kind === 'expired' ? 'Renew it' : 'Buy more data'} at the provider, or take it out of the profile. Then run \`exitpool reload\`.`,
  };
}

function wrongClock(network: NetworkFindings): Cause | undefined {
  const skew = skewIn(network) ?? 0;
  if (Math.abs(skew) <= MAX_SKEW_MS) return undefined;
  return {
    code: 'clock_skew',
    message: `This machine's clock is ${describeSkew(skew)}, and VMess servers refuse a skew of over 90 s.`,
    fix: 'Set the clock, and turn on network time (on Linux: `sudo timedatectl set-ntp true`).',
  };
}

function missingCore(findings: Findings): Cause | undefined {
  const [lacked] = lackedCores(findings);
  if (!lacked) return undefined;
  const { core, installable } = lacked;
  const isImage = RUNTIME_ADVICE[findings.runtime].usesImages;
  const why =
    installable || isImage ? "and the cluster's log says why it has not been fetched" : 'and install.auto is off';
  return {
    code: 'missing_core',
    message: `${core}, the core for ${needOf(lacked)}, is missing, ${why}.`,
    fix: isImage ? `Pull or load the image for ${core}, then run \`exitpool reload\`.` : waysToGet(core),
  };
}

function failingSubscription({ subscriptions }: NetworkFindings): Cause | undefined {
  const failing = subscriptions.find(({ error }) => error);
  if (!failing) return undefined;
  return {
    code: 'subscription_failing',
    message: `The subscription ${failing.name} cannot be read: ${failing.error}.`,
    fix: "Check this machine's connection, and the subscription's address in the profile. Providers change theirs, and refuse a plan that has ended.",
  };
}

function noUpstreams({ upstreams, notes }: NetworkFindings): Cause | undefined {
  if (upstreams > 0) return undefined;
  return {
    code: 'no_upstreams',
    message: `No upstream can be used${notes.length > 0 ? `: ${someOf(notes)}` : ''}.`,
    fix: 'Add a working link to the profile, or lift a ban with `exitpool unban`. `exitpool parse SOURCE` says what is wrong with a link.',
  };
}

function failingSite(findings: Findings, { tried, upstreams }: NetworkFindings): Cause | undefined {
  const verdict = siteVerdictOf(findings);
  if (!verdict || verdict.failing.length === 0) return undefined;
  const { kind, text: message, failing } = verdict;
  if (kind === 'down')
    return { code: 'site_down', message, fix: 'Check the address, or try again later. The exits are not at fault.' };
  if (kind === 'refuses_all') {
    const fix = 'Use servers of another provider or country, or send the site `direct` with a routing rule.';
    return { code: 'site_refuses_all', message, fix };
  }
  const exits = serversAmong(tried.filter(({ serves }) => serves));
  const broken = tried.filter(({ serves, health }) => !serves && !health.ok).length;
  // A swap needs a spare that works.
  const action = exits === 0 ? 'ban' : upstreams > exits + broken ? 'swap' : 'drain';
  const commands = someOf(failing.map(({ id }) => `\`exitpool ${action} ${id}\``));
  return { code: 'site_blocked', message, fix: `${exits === 0 ? 'Once the cluster is up, run' : 'Run'} ${commands}.` };
}
