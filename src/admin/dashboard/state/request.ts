import { useRef, useState } from 'preact/hooks';
import { outcomeOf, type Outcome } from './api.ts';

type Progress<Answer> = Outcome<Answer> & { isBusy?: boolean };

/** A request whose outcome is shown in place, as in a form. Only the latest one counts. */
export function useRequest<Answer>(): [Progress<Answer>, (send: () => Promise<Answer>) => void] {
  const [progress, setProgress] = useState<Progress<Answer>>({});
  const latest = useRef(0);
  function start(send: () => Promise<Answer>): void {
    const turn = ++latest.current;
    setProgress({ isBusy: true });
    void outcomeOf(send()).then((outcome) => turn === latest.current && setProgress(outcome));
  }
  return [progress, start];
}

/** A form's text fields by name. */
export function fieldsOf(form: HTMLFormElement): Record<string, string> {
  return Object.fromEntries(new FormData(form)) as Record<string, string>;
}
