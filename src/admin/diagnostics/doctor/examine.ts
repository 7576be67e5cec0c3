import { basename } from 'node:path';
import { RUNTIME_ADVICE } from '../../../cluster/runtime/advice.ts';
import { launchFile, type Launch } from '../../../cluster/runtime/compose/launch.ts';
import { findLeftovers } from '../../../cluster/runtime/native/leftovers.ts';
import { clusterIdOf, nativeLogDir } from '../../../cluster/runtime/native/network.ts';
import { runtimeOf } from '../../../cluster/runtime/presence.ts';
import type { Config } from '../../../config/config.ts';
import { configOf, loadLayers } from '../../../config/layers.ts';
import { listenersOf } from '../../../config/profile/sections/listen.ts';
import { readRequest, type RunRequest } from '../../../config/request.ts';
import { ExitpoolError, messageOf } from '../../../lib/errors.ts';
import { silentLog } from '../../../lib/log.ts';
import { readVersioned } from '../../../lib/versioned-file.ts';
import type { SiteUrl } from './browse.ts';
import { inspectDocker } from './docker.ts';
import type { Findings, Inspection, NetworkFindings } from './findings.ts';
import { lastLaunch } from './folder.ts';
import { inspectListeners, inspectPorts } from './ports.ts';
import { inspectPrograms } from './programs.ts';
import { examineStopped } from './stopped.ts';

/** A supervisor that answers. */
export interface RunningCluster {
  runtime: Findings['runtime'];
  /** In force, which the profile's may no longer be. */
  listen: Config['listen'];
  ownPorts: number[];
  pools: Findings['pools'];
  storeTrouble?: string;
  examine(site?: SiteUrl): Promise<NetworkFindings>;
}

export interface Target {
  dir: string;
  /** A copy of `dir`, which may be written to. */
  scratch: string;
  request: RunRequest;
  /** Whether the user said which profile or sources, so that they are to be read whatever runs. */
  isNamed: boolean;
  running?: RunningCluster;
  site?: SiteUrl;
  onStep(doing: string): void;
}

export async function examine(target: Target): Promise<Findings> {
  const { dir, scratch, running, site } = target;
  target.onStep('Checking the profile, programs and ports');
  const launch = await launchOf(target);
  const [{ config, inspection }, docker, leftovers] = await Promise.all([
    inspectProfile(target, launch),
    launch && inspectDocker(launch),
    running ? [] : findLeftovers(await clusterIdOf(dir), nativeLogDir(dir)),
  ]);
  const listeners = running ? listenersOf(running.listen) : [];
  const held = [...listeners.map(({ port }) => port), ...(running?.ownPorts ?? []), ...(docker?.published ?? [])];
  const isOrphaned = leftovers.length > 0 || held.length > 0;
  const isSilent = !running && (await runtimeOf(dir, { copy: scratch })) !== undefined;
  const programs = config && (await inspectPrograms(config));
  const findings: Findings = {
    runtime: running?.runtime ?? (launch ? 'compose' : 'native'),
    cluster: running ? 'running' : isSilent ? 'silent' : isOrphaned ? 'orphaned' : 'stopped',
    profile: inspection,
    programs: launch ? undefined : programs,
    // Which ports the processes of a dead supervisor hold is not known.
    ports: config && leftovers.length === 0 ? await inspectPorts(config, held) : undefined,
    listeners: running && (await inspectListeners(listeners)),
    docker,
    pools: running?.pools,
    storeTrouble: running?.storeTrouble,
    site: site?.host,
  };
  target.onStep(`Trying the servers${site ? `, and ${site.host} through each` : ''}`);
  const network = running
    ? await running.examine(site)
    : config && programs && (await examineStopped(config, { scratch, cores: programs.cores, site }));
  return { ...findings, network };
}

function launchOf({ dir, scratch, running }: Target): Promise<Launch | undefined> | undefined {
  if (!running) return lastLaunch(dir, silentLog, scratch);
  return RUNTIME_ADVICE[running.runtime].usesImages ? readVersioned(launchFile(scratch), silentLog) : undefined;
}

async function inspectProfile(
  { request: asked, isNamed, running, scratch }: Target,
  launch?: Launch,
): Promise<{ config?: Config; inspection?: Inspection }> {
  const request = launch && !isNamed ? launch.request : asked;
  const env = { ...launch?.variables, ...process.env };
  try {
    // A running cluster may have its servers from --from, so its profile need list none.
    const lenient = { ...request, demo: request.demo || running !== undefined };
    const { profile: written } = await readRequest(lenient, { dir: scratch, log: silentLog, env });
    const { config } = configOf(await loadLayers(written, scratch, silentLog));
    // The demo's servers exist only while it runs, and its profile's are not in use.
    if (request.demo && !running) return {};
    const inspection = request.profile ? { detail: `${basename(request.profile)} is valid`, troubles: [] } : undefined;
    return { config: inspection || !running ? config : undefined, inspection };
  } catch (error) {
    if (!(error instanceof ExitpoolError)) throw error;
    const fix =
      'Correct that in the profile. `exitpool check` validates it, and `exitpool init LINK` writes a new one.';
    return { inspection: { detail: '', troubles: [{ message: messageOf(error), fix }] } };
  }
}
