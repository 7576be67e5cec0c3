/** This folder works out what should be run: the profile, what commands have added to it, and the upstreams, lists and cores that it needs. */
import { join, resolve } from 'node:path';
import { ExitpoolError } from '../lib/errors.ts';
import type { Log } from '../lib/log.ts';
import { Secret } from '../lib/secret.ts';
import { demoSettings } from '../cluster/demo/demo.ts';
import type { Request } from '../cluster/runtime/compose/launch.ts';
import { sourcesFromArguments } from '../upstreams/subscriptions/arguments.ts';
import { loadProfile, parseProfile, type LoadedProfile } from './profile/load.ts';
import type { Profile } from './profile/profile.ts';
import { layoutOf, type Site } from '../cluster/topology/layout.ts';
import type { ClusterSecrets } from '../cluster/topology/topology.ts';
import { assertGuarded } from '../users/checks.ts';
import { readCertificate } from './certificate.ts';
import { loadUserBook } from '../users/users-file.ts';

/** Reads the profile and adds `--from`. Inside a container, the host's files are under `hostRoot`. */
export async function readRequest(
  request: Request,
  { dir, log, env = process.env, hostRoot = '' }: { dir: string; log: Log; env?: NodeJS.ProcessEnv; hostRoot?: string },
): Promise<LoadedProfile> {
  const { profile, variables } = request.profile
    ? await loadProfile(request.profile, env, hostRoot + request.profile)
    : parseProfile('', resolve(request.cwd, 'profile'));
  const extra = sourcesFromArguments(request.from, request.cwd);
  const upstreams = [...profile.upstreams, ...extra.upstreams];
  const subscriptions = [...profile.subscriptions, ...extra.subscriptions].map((each) => ({
    ...each,
    file: each.file && join(hostRoot, each.file),
  }));
  if (!request.demo && upstreams.length + subscriptions.length === 0) {
    throw new ExitpoolError(
      'bad_input',
      `${request.profile}:1: upstreams: is required, unless there are subscriptions. Add a share link, or use --from.`,
    );
  }
  assertGuarded(profile, profile.needsLogin || (await loadUserBook(dir, log)).locked);
  const routing = { ...profile.routing, lists: profile.routing.lists.map((path) => join(hostRoot, path)) };
  return {
    profile: {
      ...profile,
      upstreams,
      subscriptions,
      routing,
      certificate: await readCertificate(profile, hostRoot),
      origin: { ...profile.origin, readFrom: join(hostRoot, profile.origin.readFrom) },
    },
    variables,
  };
}

/** For `--demo`, puts the demo's servers in place of the profile's, and keeps every request on this machine. */
export function asRequested(request: Request, profile: Profile, site: Site, secrets: ClusterSecrets): Profile {
  if (!request.demo) return profile;
  const { links, healthUrl, speedTestUrl } = demoSettings({
    ...layoutOf(site).demo,
    secret: secrets.tunnelId,
  });
  const defaults = parseProfile('', 'demo').profile;
  return {
    ...profile,
    upstreams: links.map((link) => ({ link: new Secret(link), place: 'the demo' })),
    subscriptions: [],
    dns: undefined,
    pools: defaults.pools,
    routing: defaults.routing,
    users: profile.users.map((user) => ({ ...user, pool: undefined })),
    health: { ...defaults.health, url: healthUrl, secondUrl: undefined },
    speedTest: defaults.speedTest && { ...defaults.speedTest, urls: [speedTestUrl] },
    store: defaults.store,
    alerts: { ...profile.alerts, webhook: undefined },
    egress: { url: undefined, trust: false },
  };
}
