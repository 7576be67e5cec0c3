import { existsSync, realpathSync } from 'node:fs';
import { realpath, symlink } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { asRequested } from '../../cluster/demo/profile.ts';
import { loadSecrets, saveAdminAccess } from '../../cluster/deploy/credentials.ts';
import { FileTree } from '../../cluster/deploy/file-tree.ts';
import { loadIntent, saveIntent } from '../../cluster/deploy/intent-file.ts';
import { OBSOLETE_PROCESS, obsoleteProcessesIn } from '../../cluster/deploy/obsolete.ts';
import { allFilesOf } from '../../cluster/render/render.ts';
import { COMPOSE_FILE, possibleServices, renderCompose } from '../../cluster/runtime/compose/compose-file.ts';
import { configHashes } from '../../cluster/runtime/compose/config-hashes.ts';
import { engineAccess } from '../../cluster/runtime/compose/engine-access.ts';
import { engineSocket } from '../../cluster/runtime/compose/engine-socket.ts';
import { HostEngine } from '../../cluster/runtime/compose/host-engine.ts';
import { findCode, networkFor } from '../../cluster/runtime/compose/host.ts';
import { launchFile, type Launch } from '../../cluster/runtime/compose/launch.ts';
import { composeLayout } from '../../cluster/runtime/compose/layout.ts';
import { setUpOnImages } from '../../cluster/runtime/compose/setup.ts';
import { clusterIdOf } from '../../cluster/runtime/native/network.ts';
import { assertOwnPorts, whyReserved } from '../../cluster/runtime/ports.ts';
import { runtimeOf } from '../../cluster/runtime/presence.ts';
import { placePools } from '../../cluster/topology/intent.ts';
import { topologyOf } from '../../cluster/topology/topology.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { readRequest, type RunRequest } from '../../config/request.ts';
import { externalListFiles } from '../../config/rule-lists.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { makePrivateDir, writeAtomic } from '../../lib/files.ts';
import { createLog, silentLog, type Log } from '../../lib/log.ts';
import { PACKAGE_ROOT } from '../../lib/package.ts';
import { plural } from '../../lib/text.ts';
import { SECOND } from '../../lib/units.ts';
import { readVersioned, writeVersioned } from '../../lib/versioned-file.ts';
import { fillUntested, resetForColdStart } from '../../supervisor/policy/placement/cold-start.ts';
import { State } from '../../supervisor/policy/state.ts';
import { newTurn } from '../../supervisor/policy/turn.ts';
import { followUsers } from '../../supervisor/policy/users.ts';
import { CORE_NAMES } from '../../upstreams/cores/core.ts';
import { saveStoredUsers } from '../../users/stored-users.ts';
import { askAdmin, callAdmin } from '../admin-client.ts';
import { banner } from '../banner.ts';
import { CHECKOUT_DIR, print, requestOf, type Common, type RunOptions } from '../options.ts';
import { generateKubernetes } from './generate-kubernetes.ts';

export async function generate(options: Common & RunOptions & { target?: string; image?: string }): Promise<void> {
  if (options.target === 'kubernetes') return generateKubernetes(options);
  if (options.image !== undefined) throw new ExitpoolError('bad_input', '--image is only for --target kubernetes.');
  const log = createLog();
  const request = requestOf(options);
  const { profile: written, variables } = await readRequest(request, { dir: options.dir, log });
  const socket = await engineSocket();
  await makePrivateDir(options.dir);
  const dir = await realpath(options.dir);
  const [clusterId, secrets] = await Promise.all([clusterIdOf(dir), loadSecrets(dir, log)]);
  const docker = await HostEngine.open(socket, dir);
  const earlier = await readVersioned(launchFile(dir), silentLog).catch(() => undefined);
  const engine = await engineAccess(docker, { profile: written, earlier: earlier?.engine, log });
  const running = await runtimeIn(dir);
  const isInContainer = running === 'compose';
  const network = networkFor(clusterId, written.docker);
  const layout = composeLayout({ network, engine });
  const profile = asRequested(request, written, layout, secrets);

  const { setup, storedUsers } = await setUpOnImages(profile, (image) => docker.has(image), { dir, layout, log });
  await assertOwnPorts(setup.config, undefined, (endpoint) => whyReserved(layout, endpoint));
  const leftovers = [...new Set([...(await obsoleteProcessesIn(dir)), ...docker.supervised])].sort();
  const isUpgrade = leftovers.some((name) => OBSOLETE_PROCESS.test(name));
  if (isUpgrade) await stopOldSupervisor(docker, isInContainer, log);
  const state = new State(setup, await loadIntent(dir, log));
  // While containers run, the exits and their files are the supervisor's.
  const isLive = !isUpgrade && (isInContainer || docker.runs('haproxy'));
  if (isLive) placePools(state.intent, setup.config.pools);
  else await chooseExits(state, log);

  const launch: Launch = {
    request,
    variables,
    project: `exitpool-${clusterId.slice(0, 6)}`,
    dir,
    code: findCode(),
    inputs: inputFolders(request, profile),
    engine,
    network,
    listen: profile.listen,
    images: profile.images,
    cores: CORE_NAMES.filter((name) => [...setup.candidates.values()].some(({ core }) => core.name === name)),
    leftovers,
    hashes: {},
  };
  const topology = topologyOf(setup, layout, secrets, state.intent);
  launch.hashes = await configHashes(possibleServices(topology, launch));
  await writeVersioned(launchFile(dir), launch);
  if (isLive) {
    // The supervisor knows which slots there are by now, so it writes the Compose file too.
    await callAdmin(dir, 'POST', '/api/reload').catch(async (error: unknown) => {
      log.warn(
        `the running cluster did not take the new profile (${messageOf(error)}); \`docker compose up -d\` starts a supervisor that tries again`,
      );
      // A new service cannot start without its folder.
      for (const [path, content] of allFilesOf(renderCompose(topology, launch, dir)))
        if (path === COMPOSE_FILE || !existsSync(dirname(join(dir, path)))) await writeAtomic(join(dir, path), content);
    });
  } else {
    await Promise.all([
      new FileTree(dir).write(allFilesOf(renderCompose(topology, launch, dir))),
      saveIntent(dir, state.intent),
      running || saveAdminAccess(dir, topology),
      running || saveStoredUsers(dir, storedUsers),
    ]);
  }

  const next = (await linkFromCheckout(options.dir))
    ? 'docker compose up'
    : `docker compose -f '${join(dir, COMPOSE_FILE).replaceAll("'", "'\\''")}' up`;
  const exits = state.intent.exits.length;
  const { user, password } = topology.login;
  const admin = { user, password: profile.admin.password ? null : password.reveal() };
  print(options, { dir, next, upstreams: setup.candidates.size, exits, admin }, () =>
    [
      `Rendered ${plural(exits, 'exit')} from ${plural(setup.candidates.size, 'upstream')} into ${dir}.`,
      '',
      `  Next: ${next}`,
      '',
      ...banner(topology, { dir, demo: request.demo, showPassword: true }),
    ].join('\n'),
  );
}

/** The folders that the supervisor reads from. A list's folder may be the list itself. */
function inputFolders(request: RunRequest, profile: Profile): string[] {
  const { subscriptions, routing, share } = profile;
  // Certbot's files are links into another folder.
  const pems = [share.certificate, share.key, ...subscriptions.map(({ certificate }) => certificate)].flatMap((path) =>
    path && existsSync(path) ? [path, realpathSync(path)] : path,
  );
  const sources = [...subscriptions, ...Object.values(routing.ruleSets)];
  const files = [request.profile, ...pems, ...sources.map(({ file }) => file), ...externalListFiles(profile)];
  return [
    ...files.flatMap((file) => (file ? dirname(file) : [])),
    ...routing.lists.map((path) => (path.endsWith('.dat') ? dirname(path) : path)),
  ];
}

/** Which runtime serves this folder now, if any. What refuses to tell its status is another program. */
async function runtimeIn(dir: string): Promise<string | undefined> {
  return askAdmin<{ runtime: string }>(dir, 'GET', '/api/status', undefined, 2 * SECOND)
    .then((outcome) =>
      'answer' in outcome ? outcome.answer.runtime : runtimeOf(dir, { isPortHeld: outcome.isPortHeld }),
    )
    .catch(() => undefined);
}

/** That of version 0.1.0 would write its own Compose file again. Traffic flows on without it. */
async function stopOldSupervisor(docker: HostEngine, isAnswering: boolean, log: Log): Promise<void> {
  if (await docker.stop('supervisor'))
    log.info('stopped the supervisor of the earlier version; `docker compose up -d` completes the upgrade');
  else if (isAnswering)
    throw new ExitpoolError(
      'conflict',
      'The supervisor of an earlier version is running, and Docker does not let this user stop it. Run `docker compose stop supervisor`, then generate again.',
    );
}

async function chooseExits(state: State, log: Log): Promise<void> {
  resetForColdStart(state);
  fillUntested(state, Date.now());
  followUsers(newTurn(state, Date.now()));
  const { dns } = state.setup.config;
  if (!dns) return;
  const { resolveServers } = await import('../../upstreams/probing/resolve.ts');
  const hosts = state.intent.exits.map(({ upstream }) => upstream.host);
  const lookups = await resolveServers(hosts, dns);
  state.intent.exits = state.intent.exits.filter((exit) => {
    const { address, error } = lookups.get(exit.upstream.host) ?? {};
    exit.address = address ?? exit.address;
    if (error) log.warn(`${exit.upstream.name} is left for the supervisor to try: ${error}`);
    return !error;
  });
}

/** Lets a bare `docker compose` in the project's root find the file. */
async function linkFromCheckout(dir: string): Promise<boolean> {
  if (dir !== CHECKOUT_DIR) return false;
  const [link, target] = [join(PACKAGE_ROOT, COMPOSE_FILE), join(dir, COMPOSE_FILE)];
  // It may be there already, and the next line tells whether it is right.
  await symlink(relative(PACKAGE_ROOT, target), link).catch(() => {});
  return (await realpath(link).catch(() => undefined)) === (await realpath(target));
}
