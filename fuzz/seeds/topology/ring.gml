graph [ directed 0
  node [ id 0 label "Z&#252;rich" Longitude 8.5 Latitude 47.4 ]
  node [ id 1 label "None" hyperedge 1 graphics [ x 1 ] ]
  node [ id 2 label "None" ]
  edge [ source 0 target 1 weight 2.5 LinkSpeedRaw 1.0E10 ]
  edge [ source 1 target 2 ] edge [ source 2 target 0 ] edge [ source 2 target 2 ]
]
