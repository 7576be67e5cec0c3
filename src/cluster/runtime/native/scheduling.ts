import { execa } from 'execa';

/**
 * Each hop wakes the next for every few kilobytes, and Linux then interrupts the sender at once. Under the batch policy,
 * which needs no privilege and which children inherit, the sender first finishes. Without `chrt` nothing changes.
 */
export async function scheduleAsBatch(): Promise<void> {
  await execa('chrt', ['--batch', '--pid', '0', String(process.pid)], { reject: false, stdio: 'ignore' });
}
