import { SECOND } from '../base/units.ts';
import type { Profile } from '../profile/profile.ts';
import type { User } from '../profile/sections/users.ts';

/** The entry's `policy.levels`. Level 0 is the default, and the profile's named ones follow. */
export function policyLevels({ levels, timeouts }: Profile): Record<number, object> {
  const seconds = (ms: number | undefined): number | undefined => ms && Math.ceil(ms / SECOND);
  const all: Profile['levels'][string][] = [{}, ...Object.values(levels)];
  return Object.fromEntries(
    all.map(({ idle = timeouts.idle, halfClosed = timeouts.halfClosed, handshake, buffer }, number) => [
      number,
      {
        connIdle: seconds(idle),
        downlinkOnly: seconds(halfClosed),
        // v2ray tells the app that the server has closed only when this wait is over.
        uplinkOnly: 1,
        handshake: seconds(handshake),
        bufferSize: buffer && Math.ceil(buffer / 1024),
      },
    ]),
  );
}

export function levelOf({ levels }: Profile, user: User | undefined): number | undefined {
  return user?.level === undefined ? undefined : Object.keys(levels).indexOf(user.level) + 1;
}
