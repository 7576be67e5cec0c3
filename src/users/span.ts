const SPANS: Record<string, string> = { daily: 'day', weekly: 'week', monthly: 'month' };

/** `day`, `week` or `month`, for a quota that starts again. It must run in a browser. */
export function spanOf(period: string | null): string | undefined {
  return SPANS[period ?? ''];
}
