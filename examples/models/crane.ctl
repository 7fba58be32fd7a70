// mpc: a trolley with a swinging load, under a hard deadline. A step that is cut short follows the last plan.
plant Trolley {
    time continuous;
    state place, speed, swing, sway;
    input push;
    der(place) = speed;
    der(speed) = push;
    der(swing) = sway;
    der(sway) = -4.9 * swing - 0.5 * push;
}

controller Home for Trolley {
    observe place, speed, swing, sway;
    minimize place^2 + 10 * swing^2 + 0.1 * push^2;
    require abs(push) <= 1;
    require abs(speed) <= 1;
    sample 0.2;
    horizon 25;
    final invariant;
    precision f32;
    method mpc { iterations = 40; }
}

scenario Fetch for Home { start place = 3;  duration 12; }
