/** This folder reads the profile, and makes the Config from it and from what commands have added. */
import type { Immutable } from '../lib/immutable.ts';
import type { User } from '../users/user.ts';
import type { Profile } from './profile/profile.ts';

/** What is in force. A change makes a new one, so a Config can be compared and cached by its identity. */
export type Config = Immutable<
  Omit<Profile, 'users'> & {
    users: User[];
    needsLogin: boolean;
    /** A replica that has yet to read its users from Redis, and lets nobody connect. */
    isJoining?: boolean;
  }
>;
