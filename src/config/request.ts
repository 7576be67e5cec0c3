import { join, resolve } from 'node:path';
import { z } from 'zod';
import { ExitpoolError } from '../lib/errors.ts';
import type { Log } from '../lib/log.ts';
import { sourcesFromArguments } from '../upstreams/subscriptions/arguments.ts';
import { loadStoredUsers } from '../users/stored-users.ts';
import { readCertificate } from './certificate.ts';
import { IMAGE_REMEDIES } from './profile/image.ts';
import { loadProfile, parseProfile, type LoadedProfile } from './profile/load.ts';
import { assertGuarded } from './profile/sections/listen.ts';
import { withPaths } from './profile/sections/routing.ts';

export const requestSchema = z.object({
  /** Absent: every setting at its default. */
  profile: z.string().optional(),
  from: z.array(z.string()),
  demo: z.boolean(),
  cwd: z.string(),
});

/** What the user asked to run. A reload reads all of it again. */
export type RunRequest = z.output<typeof requestSchema>;

/** Reads the profile and adds `--from`. Inside a container, the host's files are under `hostRoot`. */
export async function readRequest(
  request: RunRequest,
  { dir, log, env = process.env, hostRoot = '' }: { dir: string; log: Log; env?: NodeJS.ProcessEnv; hostRoot?: string },
): Promise<LoadedProfile> {
  const { profile, ...rest } = request.profile
    ? await loadProfile(request.profile, env, hostRoot + request.profile)
    : parseProfile('', resolve(request.cwd, 'profile'));
  const extra = sourcesFromArguments(request.from, request.cwd);
  const upstreams = [...profile.upstreams, ...extra.upstreams];
  const named = extra.subscriptions.map((each) => ({ ...each, isArgument: true }));
  const subscriptions = [...profile.subscriptions, ...named].map((each) => ({
    ...each,
    file: each.file && join(hostRoot, each.file),
    certificate: each.certificate && join(hostRoot, each.certificate),
  }));
  if (!request.demo && upstreams.length + subscriptions.length === 0) {
    if (profile.origin.isOfVariables) throw new ExitpoolError('bad_input', IMAGE_REMEDIES.noServers);
    throw new ExitpoolError(
      'bad_input',
      `${request.profile}:1: upstreams: is required, unless there are subscriptions. Add a share link, or use --from.`,
    );
  }
  assertGuarded(profile, profile.users.length > 0 || (await loadStoredUsers(dir, log)).locked);
  const routing = withPaths(profile.routing, (path) => join(hostRoot, path));
  const certificate = await readCertificate(profile, hostRoot);
  const origin = { ...profile.origin, readFrom: join(hostRoot, profile.origin.readFrom) };
  return { profile: { ...profile, upstreams, subscriptions, routing, certificate, origin }, ...rest };
}
