import type { RuntimeName } from '../topology/layout.ts';

/** What people are told of a runtime. */
export interface RuntimeAdvice {
  /** The command that starts a cluster. */
  start: string;
  /** What to do when the processes run, but their supervisor does not. */
  resume: string;
  /** What to do when the supervisor runs, but does not answer. */
  wake: string;
  /** Its programs are images, so the host needs none installed. */
  usesImages: boolean;
}

export const RUNTIME_ADVICE: Record<RuntimeName, RuntimeAdvice> = {
  native: {
    start: 'exitpool up',
    resume: 'Run `exitpool up` again. It takes the running processes over.',
    wake: 'After Ctrl-Z, `fg` or `kill -CONT` wakes it. Or else kill it, and run `exitpool up` again.',
    usesImages: false,
  },
  compose: {
    start: 'docker compose up -d',
    resume: 'Run `docker compose up -d`. If it stops again, `docker compose logs supervisor` says why.',
    wake: 'If it stays so, run `docker compose restart supervisor`.',
    usesImages: true,
  },
};

/** A container cannot hand its published ports to another. */
export const COMPOSE_RESTART =
  'This cluster runs under Compose, where an upgrade closes open connections once, so nothing was done. ' +
  'Run `exitpool generate`, then `docker compose up -d` and `docker compose restart supervisor gateway`.';
